/* A generic Cortex-M, with far more memory than a real one so that any decoder can be measured. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x08000000, LENGTH = 128M
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 256M
}

SECTIONS
{
    .text : { *(.text .text.*) *(.rodata .rodata.*) } > FLASH
    .data : { *(.data .data.*) } > RAM
    .bss : { *(.bss .bss.* COMMON) } > RAM
    /DISCARD/ : { *(.ARM.exidx .ARM.exidx.*) }
}
