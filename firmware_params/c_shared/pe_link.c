/* The device's end of the link that pe_link.h describes.
 *
 * Overflow: sample indices are unsigned and compared by their difference, so they may wrap. A byte is
 * stored only below the packet's limit, and a payload is read only once its length has been checked.
 * Both limits come from the decoder's checked copy of its shape.
 */
#include "pe_link.h"

#define SLIP_END 0xC0
#define SLIP_ESC 0xDB
#define SLIP_ESC_END 0xDC
#define SLIP_ESC_ESC 0xDD
#define MAX_GAP_S UINT32_C(600) /* the longest window: after more, the decoder starts afresh */
#define HALF_RANGE UINT32_C(0x80000000)

static uint32_t crc16(const uint8_t *bytes, uint32_t n)
{
    uint32_t crc = 0xFFFF;

    for (uint32_t i = 0; i < n; i++) {
        uint32_t top = (crc >> 8) ^ bytes[i];

        top ^= top >> 4;
        crc = ((crc << 8) ^ (top << 12) ^ (top << 5) ^ top) & 0xFFFF; /* x^16 + x^12 + x^5 + 1 */
    }
    return crc;
}

static uint32_t get(const uint8_t *bytes, int n)
{
    uint32_t value = 0;

    while (n-- > 0) {
        value = value << 8 | bytes[n];
    }
    return value;
}

static uint8_t *put(uint8_t *bytes, uint32_t value, int n)
{
    for (; n > 0; n--, value >>= 8) {
        *bytes++ = (uint8_t)value;
    }
    return bytes;
}

static uint32_t n_channels_of(const pe_link *link)
{
    const pe_binding *binding = pe_stream_binding(link->stream);

    return binding ? binding->n_channels : 0;
}

/* Whether the caller's packet has room for byte `index`. */
static bool has_room(const pe_link *link, uint32_t index)
{
    return index < PE_LINK_PACKET_BYTES(1) || index < PE_LINK_PACKET_BYTES(n_channels_of(link));
}

/* The payload lies from packet + 2 up to `end`, where there is room for the CRC. */
static void send(pe_link *link, uint8_t type, uint8_t *packet, uint8_t *end)
{
    packet[0] = type;
    packet[1] = link->sequence++;
    end = put(end, crc16(packet, (uint32_t)(end - packet)), 2);
    link->write_byte(SLIP_END);
    for (; packet < end; packet++) {
        if (*packet == SLIP_END || *packet == SLIP_ESC) {
            link->write_byte(SLIP_ESC);
            link->write_byte(*packet == SLIP_END ? SLIP_ESC_END : SLIP_ESC_ESC);
        } else {
            link->write_byte(*packet);
        }
    }
    link->write_byte(SLIP_END);
}

static void end_frame(pe_link *link)
{
    uint8_t packet[14], *end = put(packet + 2, link->next_index + link->n_ahead, 4);
    pe_decision decision;

    link->kind->end_frame(link->stream, &decision);
    link->on_decision(&decision);
    end = put(end, (uint32_t)decision.score, 4);
    *end++ = decision.state;
    *end++ = decision.reason;
    send(link, PE_DECISION, packet, end);
}

static void restart(pe_link *link)
{
    static const pe_decision safe = {0, 0, PE_WARMING_UP};

    link->kind->reset(link->stream);
    link->on_decision(&safe);
    link->next_index = link->n_ahead = link->silent_ms = link->n_caught_up = link->catching_up_ms = 0;
    link->has_index = false;
}

/* Lets the time up to sample `index` pass. False if that sample's time is already over: a repeat. */
static bool advance_to(pe_link *link, uint32_t index, pe_reason reason)
{
    const uint32_t n_missing = index - link->next_index;

    if (link->has_index && n_missing >= HALF_RANGE) {
        return false;
    }
    if (link->has_index && n_missing > link->n_ahead &&
        n_missing - link->n_ahead > MAX_GAP_S * link->samples_per_second) {
        restart(link);
    }
    if (!link->has_index) {
        link->next_index = index;
        link->has_index = true;
    }
    while (link->next_index != index) {
        link->next_index++;
        if (link->n_ahead) {
            link->n_ahead--;
        } else if (pe_stream_skip(link->stream, (uint32_t)reason)) {
            end_frame(link);
        }
    }
    return true;
}

static void take_samples(pe_link *link, const uint8_t *payload, uint32_t n_bytes)
{
    const uint32_t n_channels = n_channels_of(link);
    const uint8_t *at = payload + 4, *end = payload + n_bytes;

    if (n_bytes <= 4 || !n_channels || (n_bytes - 4) % (3 * n_channels) ||
        !advance_to(link, get(payload, 4), PE_LOST_PACKETS)) {
        return;
    }
    link->silent_ms = 0;
    while (at < end) {
        for (uint32_t channel = 0; channel < n_channels; channel++, at += 3) {
            link->sample[channel] = (int32_t)(get(at, 3) ^ 0x800000) - 0x800000;
        }
        link->next_index++;
        if (link->n_ahead) {
            link->n_ahead--; /* a backlog: the watchdog has let this sample's time pass already */
            link->n_caught_up++;
        } else if (pe_stream_push(link->stream, link->sample)) {
            end_frame(link);
        }
    }
}

static void take_packet(pe_link *link, const uint8_t *packet, uint32_t n_payload)
{
    const uint8_t *payload = packet + 2;
    uint8_t answer[9];

    if (packet[0] == PE_SAMPLES) {
        take_samples(link, payload, n_payload);
    } else if (packet[0] == PE_GAP && n_payload == 5 && payload[4] <= PE_FLAT) {
        advance_to(link, get(payload, 4), (pe_reason)payload[4]);
    } else if (packet[0] == PE_CLOCK && n_payload == 4 && link->kind->set_clock) {
        link->kind->set_clock(link->stream, get(payload, 4));
    } else if (packet[0] == PE_STIMULATING && n_payload == 1 && link->kind->set_stimulating) {
        link->kind->set_stimulating(link->stream, payload[0] != 0);
    } else if (packet[0] == PE_HELLO) {
        restart(link);
        answer[2] = PE_LINK_VERSION;
        send(link, PE_INFO, answer, put(answer + 3, link->fingerprint, 4));
    }
    answer[2] = packet[1];
    send(link, PE_ACK, answer, answer + 3);
}

void pe_link_attach(pe_link *link, const pe_kind *kind, pe_stream *stream)
{
    const pe_head *head = pe_stream_check(stream) == PE_VALID ? stream->bindings[0].head : NULL;

    link->kind = kind;
    link->stream = stream;
    link->fingerprint = head ? head->fingerprint : 0; /* with damaged constants, no host will know it */
    link->samples_per_second = head ? head->samples_per_second : 1;
    link->n_bytes = link->sequence = 0;
    link->escaped = false;
    restart(link);
}

void pe_link_receive(pe_link *link, uint8_t byte)
{
    const uint32_t n = link->n_bytes;
    const bool was_escaped = link->escaped;

    link->escaped = byte == SLIP_ESC;
    if (byte == SLIP_END) {
        link->n_bytes = 0;
        if (n >= 4 && has_room(link, n - 1) && crc16(link->packet, n - 2) == get(link->packet + n - 2, 2)) {
            take_packet(link, link->packet, n - 4);
        }
    } else if (!has_room(link, n)) {
        link->n_bytes = UINT32_MAX;
    } else if (byte != SLIP_ESC) {
        link->packet[link->n_bytes++] = !was_escaped ? byte : byte == SLIP_ESC_END ? SLIP_END : SLIP_ESC;
    }
}

/* A backlog comes faster than the signal, or it could never end. */
static void notice_pause(pe_link *link, uint32_t elapsed_ms)
{
    if (link->n_caught_up && (link->catching_up_ms += elapsed_ms) >= PE_LINK_WATCHDOG_MS) {
        const uint32_t n_live = link->samples_per_second * link->catching_up_ms / 1000;

        if (link->n_caught_up < n_live + n_live / 4) {
            link->n_ahead = 0;
        }
        link->n_caught_up = link->catching_up_ms = 0;
    }
}

void pe_link_tick(pe_link *link, uint32_t elapsed_ms)
{
    if (!link->has_index) {
        return; /* nothing has come since the restart, so the state is safe already */
    }
    for (link->silent_ms += elapsed_ms; link->silent_ms >= PE_LINK_WATCHDOG_MS;) {
        link->silent_ms -= PE_LINK_WATCHDOG_MS;
        link->n_caught_up = link->catching_up_ms = 0;
        for (uint32_t i = 0; i < link->samples_per_second; i++) {
            link->n_ahead++;
            if (pe_stream_skip(link->stream, PE_NO_DATA)) {
                end_frame(link);
            }
        }
    }
    notice_pause(link, elapsed_ms);
}
