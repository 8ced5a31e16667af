/* The command line defines flash_start, ram_start and stack_size. empc checks the sizes against the
 * board's after linking, so that it can give the figures of a controller that does not fit. */

ENTRY(start)

SECTIONS
{
    .text flash_start : {
        KEEP(*(.vectors))
        *(.text .text.*)
        *(.rodata .rodata.* .srodata .srodata.*)
        . = ALIGN(4);
        data_in_flash = .;
    }

    /* First in RAM, so that an overflow faults and overwrites nothing. */
    .stack ram_start (NOLOAD) : {
        . += stack_size;
        stack_end = .;
    }

    .data : AT(data_in_flash) {
        data_start = .;
        *(.data .data.* .sdata .sdata.*)
        . = ALIGN(4);
        data_end = .;
    }

    .bss (NOLOAD) : {
        *(.bss .bss.* .sbss .sbss.*)
        . = ALIGN(4);
        bss_end = .;
    }

    /DISCARD/ : { *(.ARM.exidx .ARM.exidx.* .eh_frame) }
}
