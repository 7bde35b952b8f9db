/* A desktop as the board: the serial port is standard input and output. It has no clock, so the
 * watchdog never fires and a run depends on its input alone. */
#include <stdio.h>

#include "board.h"

void board_init(void)
{
    setvbuf(stdout, NULL, _IONBF, 0);
}

int board_read(void)
{
    const int byte = getchar();

    return byte == EOF ? BOARD_CLOSED : byte;
}

void board_write(uint8_t byte)
{
    putchar(byte);
}

uint32_t board_millis(void)
{
    return 0;
}

void board_show(bool high_pain)
{
    (void)high_pain;
}
