/** Uploads to an unmodified Caddy over a bad network. Its backend hashes what arrives. */
import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { type Caddy, startCaddy } from '../support/caddy.js';
import { cleanUp } from '../support/cleanup.js';
import { MIB, randomFile, sha256 } from '../support/files.js';
import { openClient } from '../support/http3.js';
import { gtlsclient } from '../support/ngtcp2.js';
import { LOOPBACK } from '../support/ports.js';
import { LOGGED, SLOW, totalBytes } from './cases.js';
import { Wire } from './wire.js';

vi.setConfig({ maxConcurrency: 10 });
afterAll(cleanUp);

describe.concurrent('an upload to Caddy', () => {
  let caddy: Caddy;

  beforeAll(async () => {
    caddy = await startCaddy();
  });

  const clientOfCaddy = () => openClient({ ca: caddy.certificate.cert });

  async function natThatForgets(): Promise<Wire> {
    const wire = await Wire.to(caddy, SLOW);
    wire.after(MIB / 2, () => wire.rebind());
    return wire;
  }

  async function upload(wire: Wire, client = clientOfCaddy()) {
    const data = randomBytes(MIB);
    const result = await client.upload(data, `${wire.url}file`);
    expect(JSON.parse(result.body.toString())).toEqual({ size: MIB, sha256: sha256(data) });
    return result;
  }

  it('arrives whole through an outage of 5 s', async () => {
    const wire = await Wire.to(caddy, SLOW);
    wire.after(MIB / 2, () => wire.change({ ...SLOW, loss: 1, changes: [{ atMs: 5000, loss: 0 }] }));
    expect((await upload(wire)).seconds).toBeGreaterThan(5);
    expect(wire.sent('up', 'lost').length).toBeGreaterThan(0);
  });

  it.each([
    ['arrives whole through 10% loss both ways', { loss: 0.1 }, 'lost'],
    ['arrives whole through 5% reordering', { reorder: 0.05, reorderDelayMs: 10 }, 'overtaken'],
    ['arrives whole through 10% duplication', { duplicate: 0.1 }, 'duplicated'],
    ['arrives whole through 5% corruption', { corrupt: 0.05 }, 'corrupted'],
  ] as const)('%s', async (_, conditions, fate) => {
    const wire = await Wire.to(caddy, { ...SLOW, delayMs: 2, ...conditions });
    await upload(wire);
    expect(wire.sent('up', fate).length).toBeGreaterThan(10);
    expect(wire.sent('down', fate).length).toBeGreaterThan(0);
  });

  it('arrives whole through an MTU that drops to 1280 midway', async () => {
    const wire = await Wire.to(caddy, SLOW);
    let before = 0;
    wire.after(MIB / 2, () => {
      before = totalBytes(wire.sent('up').filter(({ length }) => length > 1280));
      wire.change({ ...SLOW, mtu: 1280 });
    });
    await upload(wire);
    expect(before).toBeGreaterThan(MIB / 4);
    expect(wire.sent('up', 'lost').length).toBeGreaterThan(3);
  });

  it('arrives whole through a port change, while the old port still takes replies', async () => {
    const wire = await Wire.to(caddy, SLOW);
    wire.after(MIB / 2, () => wire.rebind(LOOPBACK, { keepOld: true }));
    await upload(wire);
    expect(wire.bytesAfterRebinding.up).toBeGreaterThan(MIB / 4);
  });

  it('stays where it is when told to migrate, as Caddy asks', async () => {
    const [wire, client] = [await Wire.to(caddy, SLOW), clientOfCaddy()];
    let moved: Promise<boolean> | undefined;
    wire.after(MIB / 2, () => {
      moved = client.migrate();
    });
    await upload(wire, client);
    expect(await moved).toBe(false);
  });

  it('fails for gtlsclient too once the old port is gone, since Caddy never writes to the new one', async () => {
    const wire = await natThatForgets();
    const args = [...LOGGED, '--timeout=5s', '--http-method=PUT', `--data=${randomFile(MIB).path}`];
    const { stderr } = await gtlsclient(`${wire.url}file`, args);
    expect(stderr).toMatch(/disable_active_migration=1.*ERR_IDLE_CLOSE/s);
    expect(wire.bytesAfterRebinding.up).toBeGreaterThan(0);
    expect(wire.bytesAfterRebinding.down).toBe(0);
  });

  describe('once the old port is gone', () => {
    it('arrives whole on a new connection', async () => {
      await upload(await natThatForgets());
    });

    it('ends in one clear error if it is a POST, which may not be sent twice', async () => {
      const { url } = await natThatForgets();
      await expect(clientOfCaddy().upload(randomBytes(MIB), `${url}file`, { method: 'POST' })).rejects.toMatchObject({
        code: 'ERR_INTERRUPTED',
        message: expect.stringMatching(/^lost the connection to \S+: it stopped answering/),
      });
    });
  });
});
