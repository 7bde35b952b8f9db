/* A serial link that feeds a decoder and returns its decisions. The decoder does not need it.
 *
 * A packet is: type (1 byte), sequence number (1), payload, CRC-16/CCITT-FALSE of all that (2), framed
 * by SLIP (RFC 1055). Numbers are little-endian. Every intact packet is answered, after any decisions
 * that it completes, by PE_ACK. A damaged one is dropped in silence.
 */
#ifndef PE_LINK_H
#define PE_LINK_H

#include "pe.h"

#ifdef __cplusplus
extern "C" {
#endif

#define PE_LINK_VERSION 1
#define PE_LINK_WATCHDOG_MS 1000

/* The longest packet: 240 bytes of samples, or one sample of every channel if that is more. */
#define PE_LINK_PACKET_BYTES(n_channels) (8 + ((n_channels) > 80 ? 3 * (n_channels) : 240))

enum {
    PE_HELLO = 0x01,   /* no payload: restart the decoder, and answer with PE_INFO */
    PE_CLOCK = 0x02,   /* u32 seconds since local midnight */
    PE_SAMPLES = 0x03, /* u32 index of the first sample, then samples of every channel in turn, each i24 */
    PE_GAP = 0x04,     /* u32 index of the next sample, u8 pe_reason: those before it will never come */
    PE_ACK = 0x81,     /* u8 sequence number of the packet answered */
    PE_INFO = 0x82,    /* u8 PE_LINK_VERSION, u32 fingerprint of the constants */
    PE_DECISION = 0x83 /* u32 index of the next sample, i32 score, u8 state, u8 pe_reason */
};

typedef struct {
    /* The caller sets these five, then calls pe_link_start. */
    pe_decoder *decoder;
    uint8_t *packet; /* [PE_LINK_PACKET_BYTES(channels)] */
    int32_t *sample; /* [channels] */
    void (*write_byte)(uint8_t byte);
    void (*on_decision)(const pe_decision *decision);

    uint32_t n_bytes;    /* of the packet so far; past the limit, it is dropped */
    uint32_t next_index; /* of the sample that is due */
    uint32_t n_ahead;    /* samples beyond that one that the watchdog has given up on */
    uint32_t silent_ms;
    uint8_t sequence;
    bool escaped, has_index;
} pe_link;

void pe_link_start(pe_link *link);
void pe_link_receive(pe_link *link, uint8_t byte);

/* Call it as time passes. Each second without a new sample gives an invalid decision, and so the safe state. */
void pe_link_tick(pe_link *link, uint32_t elapsed_ms);

#ifdef __cplusplus
}
#endif

#endif
