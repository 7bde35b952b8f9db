/* Runs the self tests on an ATmega1284P, where int has 16 bits, and writes the result to its serial port. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>

#include "self_tests.h"

typedef char int_has_16_bits[sizeof(int) == 2 ? 1 : -1];

int main(void)
{
    UCSR0B = 1 << TXEN0;
    for (const char *text = run_self_tests(); *text; text++) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = *text;
    }
    cli();
    sleep_mode(); /* with interrupts off, which ends the simulation */
    return 0;
}
