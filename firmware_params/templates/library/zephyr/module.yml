# SPDX-License-Identifier: MIT
name: painedge
build:
  cmake: zephyr
  kconfig: zephyr/Kconfig
