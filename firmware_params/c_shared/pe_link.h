/* A serial link that feeds a decoder and returns its decisions. The decoder does not need it.
 *
 * A packet is: type (1 byte), sequence number (1), payload, CRC-16/CCITT-FALSE of all that (2), framed
 * by SLIP (RFC 1055). Numbers are little-endian. Every intact packet is answered, after any decisions
 * that it completes, by PE_ACK. A damaged one is dropped in silence.
 *
 * Call it from the decoder's task. It is made for the bench: unlike the decoder, it trusts its own pointers.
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
    PE_STIMULATING = 0x05, /* u8: whether the host's stimulator is on. A device from before it only answers. */
    PE_ACK = 0x81,     /* u8 sequence number of the packet answered */
    PE_INFO = 0x82,    /* u8 PE_LINK_VERSION, u32 fingerprint of the constants */
    PE_DECISION = 0x83 /* u32 index of the next sample, i32 score, u8 state, u8 pe_reason */
};

typedef struct {
    /* The caller sets these five, then calls pe_link_start; or the last four, then pe_link_attach. */
    pe_decoder *decoder;
    uint8_t *packet; /* [PE_LINK_PACKET_BYTES(channels)] */
    int32_t *sample; /* [channels] */
    void (*write_byte)(uint8_t byte);
    void (*on_decision)(const pe_decision *decision);

    const pe_kind *kind;
    pe_stream *stream;
    uint32_t fingerprint, samples_per_second;
    uint32_t n_bytes;    /* of the packet so far; past the limit, it is dropped */
    uint32_t next_index; /* of the sample that is due */
    uint32_t n_ahead;    /* samples beyond that one that the watchdog has given up on */
    uint32_t silent_ms;
    uint32_t n_caught_up, catching_up_ms; /* how fast those samples are arriving after all */
    uint8_t sequence;
    bool escaped, has_index;
} pe_link;

/* Start the link for any kind of decoder, given the first member of its state. */
void pe_link_attach(pe_link *link, const pe_kind *kind, pe_stream *stream);

static inline void pe_link_start(pe_link *link)
{
    pe_link_attach(link, &pe_decoder_kind, &link->decoder->stream);
}

void pe_link_receive(pe_link *link, uint8_t byte);

/* Call it as time passes. Each second without a new sample gives an invalid decision, and so the safe state.
 * Samples for that time that come after all are a backlog, and are dropped. If they come at about the rate of the
 * signal, the source had only paused: within two seconds they count as live again. */
void pe_link_tick(pe_link *link, uint32_t elapsed_ms);

#ifdef __cplusplus
}
#endif

#endif
