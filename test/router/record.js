// A proxy on `lan` that records all that its observer is given. At SIGTERM it writes that to the file it is given.
import crypto from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { Observer } from '../../dist/proxy/src/router/observer.js';
import { openRouter } from '../../dist/proxy/src/router/router.js';

const events = [];
const hex = (bytes) => Buffer.from(bytes).toString('hex');
const describe = {
  onFrame: (frame, now) => {
    const { bytes, link, network, end } = frame;
    return { frame: { ...frame, bytes: hex(bytes.subarray(link, end)), network: network - link }, now };
  },
  onControl: (message, _from, now) => ({ control: hex(message), now }),
  onTimer: (now) => ({ now }),
  onDropped: () => ({ dropped: true }),
};
for (const [name, eventOf] of Object.entries(describe)) {
  const method = Observer.prototype[name];
  Observer.prototype[name] = function (...args) {
    events.push({ ...eventOf(...args), random: [] });
    return method.apply(this, args);
  };
}
const { randomBytes } = crypto;
crypto.randomBytes = (length) => {
  const bytes = randomBytes(length);
  events.at(-1).random.push(hex(bytes));
  return bytes;
};
syncBuiltinESMExports();

await openRouter({ interfaces: ['lan'], onWarning: console.error, onChange() {} });
console.error('recording');
process.on('SIGTERM', () => {
  writeFileSync(process.argv[2], JSON.stringify(events));
  process.exit();
});
