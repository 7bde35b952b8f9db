/* board.h for the emulated chip. Its serial port is a pair of buffers that the simulator fills and drains. */
#include "board.h"

volatile struct {
    const uint8_t *received, *received_end;
    uint8_t *sent_end;
    uint32_t millis, high_pain;
} board_port;

/* The simulator stops the core here, as a real one would sleep until an interrupt. */
__attribute__((noinline)) void board_sleep(void)
{
    __asm__ volatile("nop" ::: "memory");
}

void board_init(void) {}

int board_read(void)
{
    if (board_port.received == board_port.received_end) {
        board_sleep();
    }
    return board_port.received == board_port.received_end ? BOARD_IDLE : *board_port.received++;
}

void board_write(uint8_t byte)
{
    *board_port.sent_end++ = byte;
}

uint32_t board_millis(void)
{
    return board_port.millis;
}

void board_show(bool high_pain)
{
    board_port.high_pain = high_pain;
}
