// Uses our `fetch` as a program on Bun or Deno would, with that runtime's own classes. Prints what it saw as JSON.
import { readFileSync } from 'node:fs';
import { createDispatcher, fetch } from '../../dist/library/src/public.js';

const [url, caFile] = process.argv.slice(2);
const protocols = new Set();
const dispatcher = createDispatcher({
  ca: readFileSync(caFile),
  onComplete: ({ protocol }) => protocols.add(protocol),
});
const echo = async (input, init) => (await fetch(input, { ...init, dispatcher })).json();

const form = new FormData();
form.append('talk', new Blob(['words']), 'talk.txt');
const moved = await fetch(`${url}moved`, { dispatcher });
// Its body has to outlast a collection.
await new Promise((resolve) => setTimeout(resolve));
if (globalThis.Bun) globalThis.Bun.gc(true);
else globalThis.gc();
const seen = {
  request: await echo(new Request(url, { method: 'PUT', body: 'four', headers: { 'content-type': 'a/b' } })),
  stream: await echo(url, { method: 'POST', body: new Blob(['streamed']).stream() }),
  form: await echo(url, { method: 'POST', body: form }),
  moved: [moved instanceof Response, moved.redirected, moved.clone().url, (await moved.json()).method],
  aborted: await echo(new Request(url, { signal: AbortSignal.abort() })).catch(({ name }) => name),
  data: await echo('data:,1'),
};
await dispatcher.close();
console.log(JSON.stringify({ ...seen, protocols: [...protocols] }));
