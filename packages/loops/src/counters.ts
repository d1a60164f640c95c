export function newCounters() {
  return {
    /** Packets sent into the segment with a PSN. */
    sent: 0,
    retransmitted: 0,
    /** Retransmissions that were marked CE, because the segment was congested. */
    marked: 0,
    /** Losses left for the endpoints to see, because the segment was congested and the packet took no mark. */
    letThrough: 0,
    /** Losses found too late to repair. */
    expired: 0,
    /** Packets with a PSN that came out of the segment. */
    received: 0,
    duplicates: 0,
    /** Missing packets that came while later ones were held back for them. */
    repaired: 0,
    /** Missing packets that the egress stopped waiting for. */
    skipped: 0,
    pureAcks: 0,
    piggybackedAcks: 0,
    /** Forwarded unrepaired, because they were in FEC mode. */
    fec: 0,
    /** Forwarded unrepaired for another reason: a TLV that is unreadable or not the peer's, or no place for ours. */
    unprotected: 0,
    /** Dropped for exceeding the MTU. */
    tooBig: 0,
    /** Dropped as malformed, misaddressed or out of hops. */
    invalid: 0,
  };
}

export type LoopsCounters = ReturnType<typeof newCounters>;
