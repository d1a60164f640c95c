import type { Waiting } from './backlog.js';
import { capacityOf } from './capacity.js';
import type { Clock } from './clock.js';
import { usesCoDel } from './codel.js';
import { Link, type LinkPacket } from './link.js';
import type { Direction, LinkConditions, LinkSpec } from './link-spec.js';
import { Schedule } from './schedule.js';
import { Stalls } from './stalls.js';
import { Wifi } from './wifi.js';
import { resolveWifi } from './wifi-presets.js';
import { Wire } from './wire.js';

/** Both directions of a link. `up` is towards the server. */
export type Segment<Packet extends LinkPacket = LinkPacket> = Readonly<Record<Direction, Link<Packet>>>;

/** Whether the queue acts on how long its packets have waited. */
function timesPackets(conditions: LinkConditions): boolean {
  return usesCoDel(conditions) || conditions.discipline === 'pie';
}

/**
 * Puts a link together from the parts that its spec calls for. Its time is `clock`'s, which has to have been run up to
 * each `send`. `randomFor` starts a part's random numbers, from their beginning each time.
 */
export function createSegment<Packet extends LinkPacket = LinkPacket>(
  spec: LinkSpec,
  clock: Clock,
  randomFor: (part: string) => () => number,
): Segment<Packet> {
  const schedules = { up: new Schedule(spec, 'up'), down: new Schedule(spec, 'down') };
  const settings = spec.wifi && resolveWifi(spec.wifi).settings;
  const drawStalls = (): Stalls | undefined => settings && new Stalls(settings, randomFor('stalls'));
  const stalls = drawStalls();
  const wifi = settings && stalls && new Wifi(clock, settings, schedules, randomFor('air'), stalls);

  const link = (direction: Direction): Link<Packet> => {
    const schedule = schedules[direction];
    const random = randomFor(direction);
    const trace = direction === 'up' ? spec.trace : spec.returnTrace;
    let enqueue: ((packet: Waiting) => void) | undefined;
    if (wifi) enqueue = (packet) => wifi.enqueue(direction, packet);
    else if (trace || schedule.ever(timesPackets)) enqueue = new Wire(clock, schedule, random, trace).enqueue;
    const capacity = (fromMs: number, toMs: number): number => capacityOf(spec, direction, fromMs, toMs, drawStalls());
    return new Link({ schedule, random, capacity, enqueue });
  };
  return { up: link('up'), down: link('down') };
}
