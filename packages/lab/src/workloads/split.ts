import type { ConnectionEvent, Stream } from '../../../quic/src/index.js';
import type { Application, Driver } from '../network/hosts.js';

/**
 * A connection-splitting proxy: what arrives on one connection's stream goes out on the other's.
 * It could not exist for real QUIC, whose keys a proxy does not have. It stands for split TCP.
 */
export class Splice {
  readonly #drivers: [Driver | undefined, Driver | undefined] = [undefined, undefined];
  /** Streams that the peer on each side has opened, and that have no twin yet. */
  readonly #unpaired: [Stream[], Stream[]] = [[], []];
  readonly #twins = new Map<Stream, Stream>();
  readonly #full = new Set<Stream>();

  side(index: 0 | 1): Application {
    return (driver) => {
      this.#drivers[index] = driver;
      const other = index === 0 ? 1 : 0;
      return (event) => {
        this.#onEvent(index, event);
        this.#pair(index, other);
        this.#pair(other, index);
        // Later, since the other driver may be what led here.
        driver.network.clock.at(0, () => this.#drivers[other]?.flush());
      };
    };
  }

  #onEvent(index: 0 | 1, event: ConnectionEvent): void {
    if (event.type === 'stream-opened') this.#unpaired[index].push(event.stream);
    else if (event.type === 'stream-readable') this.#pump(event.stream);
    else if (event.type === 'stream-writable') {
      this.#full.delete(event.stream);
      this.#pump(this.#twins.get(event.stream));
    }
  }

  #pair(from: 0 | 1, to: 0 | 1): void {
    for (let stream = this.#unpaired[from][0]; stream; stream = this.#unpaired[from][0]) {
      const twin = this.#drivers[to]?.connection.openStream(stream.bidirectional ? 'bidirectional' : 'unidirectional');
      if (!twin) return;
      this.#unpaired[from].shift();
      this.#twins.set(stream, twin).set(twin, stream);
      this.#pump(stream);
    }
  }

  #pump(source: Stream | undefined): void {
    const target = source && this.#twins.get(source);
    while (target && !this.#full.has(target)) {
      const chunk = source.read();
      if (chunk && !target.write(chunk)) this.#full.add(target);
      if (source.readEnded) target.end();
      if (!chunk || source.readEnded) return;
    }
  }
}
