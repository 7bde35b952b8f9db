# SPDX-License-Identifier: MIT
if(CONFIG_PAINEDGE)
  file(GLOB sources CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/../src/*.c)
  zephyr_include_directories(../include)
  zephyr_library_named(painedge)
  zephyr_library_sources(${sources})
endif()
