// replay.js as a router program. Its arguments are the sizes of the events and the data, which standard input holds.
import { loadHost } from '../../packages/proxy/src/router/quickjs/host.js';
import { replay } from './replay.js';

const host = loadHost();
const [text, data] = process.argv.slice(2).map((size) => {
  const bytes = new Uint8Array(Number(size));
  for (let at = 0, read = 1; at < bytes.length && read > 0; at += read) {
    read = host.call('read', 0, bytes.subarray(at), bytes.length - at);
  }
  return bytes;
});
const pieces = [];
for (let at = 0; at < text.length; at += 8192) pieces.push(String.fromCharCode(...text.subarray(at, at + 8192)));

replay(host, JSON.parse(pieces.join('')), data)
  .then((lines) => lines.map((line) => process.stdout.write(`${line}\n`)))
  .catch((error) => process.stderr.write(`${error}\n`))
  .finally(() => process.exit(0));
