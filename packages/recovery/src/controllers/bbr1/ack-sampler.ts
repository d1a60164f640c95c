import type { AckEvent } from '../../controller.js';
import { type RateSample, RateSampler } from '../../rate-sampler.js';

/**
 * A sampler that also rates packets that it did not see sent, as when a wrapper leaves out `onPacketSent` or copies
 * the packets. The last ACK before a packet left tells what had been delivered by then.
 */
export class AckSampler extends RateSampler {
  /** It reaches back one round trip. */
  readonly #acks = [{ now: -Infinity, delivered: 0 }];

  override onAck(event: AckEvent): RateSample | undefined {
    return super.onAck(event) ?? this.#onUnseen(event);
  }

  #onUnseen(event: AckEvent): RateSample | undefined {
    const acks = this.#acks;
    for (const packet of event.packets) this.onPacketSent(packet, Infinity);
    const rs = super.onAck(event);
    while ((acks[1]?.now ?? Infinity) <= event.timeSent) acks.shift();
    const [prior] = acks;
    if (!rs || !prior) return undefined;
    acks.push({ now: event.now, delivered: this.delivered });
    const deliveryRate = event.now > prior.now ? (this.delivered - prior.delivered) / (event.now - prior.now) : 0;
    return { ...rs, deliveryRate, priorDelivered: prior.delivered, isAppLimited: rs.isAppLimited || event.appLimited };
  }
}
