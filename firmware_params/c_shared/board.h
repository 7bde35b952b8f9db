/* What main.c needs from a board. Write these five for yours; board_stdio.c has them for a desktop. */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define BOARD_IDLE (-1)
#define BOARD_CLOSED (-2)

void board_init(void);

/* The serial port's next byte, or BOARD_IDLE. It may sleep, but must return within about 100 ms. */
int board_read(void);

void board_write(uint8_t byte);

/* Milliseconds since any moment. It may wrap. */
uint32_t board_millis(void);

/* Show the decoder's state, on a pin or a light. */
void board_show(bool high_pain);

#ifdef __cplusplus
}
#endif

#endif
