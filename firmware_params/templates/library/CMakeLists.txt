# SPDX-License-Identifier: MIT
# Each export into this folder adds a file to cmake/, which defines the target painedge::PREFIX.
cmake_minimum_required(VERSION 3.13)
project(painedge VERSION {{ version.split(".")[:2] | join(".") }} LANGUAGES C)

if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR AND NOT CMAKE_CROSSCOMPILING)
  set(on_its_own ON)
else()
  set(on_its_own OFF)
endif()
option(PAINEDGE_EXAMPLES "Build the examples and the self tests for this computer" ${on_its_own})
if(PAINEDGE_EXAMPLES)
  enable_testing()
endif()

# A target that another painedge folder has already defined is shared with it.
function(painedge_library name)
  if(NOT TARGET painedge_${name})
    add_library(painedge_${name} STATIC ${ARGN})
    add_library(painedge::${name} ALIAS painedge_${name})
    target_include_directories(painedge_${name} PUBLIC include)
    target_compile_features(painedge_${name} PUBLIC c_std_99)
    if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang")
      target_compile_options(painedge_${name} PRIVATE -ffreestanding -ffunction-sections -fdata-sections)
    endif()
  endif()
endfunction()

painedge_library(pe_link src/pe_link.c)

file(GLOB decoders CONFIGURE_DEPENDS cmake/*.cmake)
foreach(decoder IN LISTS decoders)
  include(${decoder})
endforeach()
