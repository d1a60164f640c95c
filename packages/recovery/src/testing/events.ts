/** Paths and events made by hand, for driving a controller without loss recovery. */
export const MSS = 1200;

export const rtt = (value, minRtt = value) => ({ latestRtt: value, smoothedRtt: value, rttVar: 0, minRtt });

export const newPath = (nearRtt?, wholeRtt = 50) => ({
  maxDatagramSize: MSS,
  bytesInFlight: 0,
  rtt: rtt(wholeRtt),
  nearRtt,
  random: () => 0.5,
});

export const packetsAt = (...times) => times.map((timeSent) => ({ timeSent, size: MSS }));

export const acked = (now, packets, appLimited = false) => ({
  now,
  packets,
  bytes: MSS * packets.length,
  timeSent: packets.at(-1).timeSent,
  appLimited,
});

export const lost = (now, location, packets) => ({
  now,
  cause: 'loss',
  location,
  packets,
  timeSent: packets.at(-1).timeSent,
});

export const signal = (cause, now, timeSent = now) => ({ now, cause, location: 'unknown', packets: [], timeSent });

export const segments = (controller) => controller.congestionWindow / MSS;

/** Takes a new controller through slow start to a window of `count` segments, at time 0. */
export function grownTo(controller, count) {
  controller.onAck(acked(0, packetsAt(...Array(count - 10).fill(0))));
  return controller;
}

/** Acknowledges a window in each round trip, a packet at a time, from `start` until `end`. */
export function ackClock(controller, path, start, end) {
  const { smoothedRtt } = path.rtt;
  for (let now = start; now < end; now += smoothedRtt / segments(controller)) {
    controller.onAck(acked(now, packetsAt(now - smoothedRtt)));
  }
}
