/* Example firmware: the decoder behind a serial port, as `painedge hil --port` expects it.
 * A wearable would call {{ name }}_push with its own converter's samples, and leave the link out. */
#include "board.h"
#include "{{ name }}_params.h"
#include "pe_link.h"

static {{ name }}_state state;
static uint8_t packet[PE_LINK_PACKET_BYTES({{ NAME }}_CHANNELS)];
static int32_t sample[{{ NAME }}_CHANNELS];
static pe_link serial;

static void show(const pe_decision *decision)
{
    board_show(decision->state != 0);
}

int main(void)
{
    uint32_t then_ms;

    board_init();
    {{ name }}_init(&state);
    serial.packet = packet;
    serial.sample = sample;
    serial.write_byte = board_write;
    serial.on_decision = show;
    pe_link_attach(&serial, &{{ kind.link_kind }}, (pe_stream *)&state);

    then_ms = board_millis();
    for (int byte = board_read(); byte != BOARD_CLOSED; byte = board_read()) {
        const uint32_t now_ms = board_millis();

        if (now_ms != then_ms) {
            pe_link_tick(&serial, now_ms - then_ms);
            then_ms = now_ms;
        }
        if (byte != BOARD_IDLE) {
            pe_link_receive(&serial, (uint8_t)byte);
        }
    }
    return 0;
}
