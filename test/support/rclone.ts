import { type Caddy, type CaddyOptions, startCaddy } from './caddy.js';
import { tempDir } from './files.js';
import { LOOPBACK } from './ports.js';
import { Program } from './program.js';

/** What the servers let in. WebDAV's and restic's user is `me`. */
export const CREDENTIALS = { PASSWORD: 'open sesame', KEY: 'access-key', SECRET: 'secret-key' };

/** `rclone serve` behind Caddy. `store` is the new folder that it serves. */
export async function startRclone(
  protocol: 'webdav' | 's3' | 'restic',
  options?: CaddyOptions,
): Promise<Caddy & { store: string }> {
  const { PASSWORD, KEY, SECRET } = CREDENTIALS;
  const store = tempDir();
  const auth = protocol === 's3' ? ['--auth-key', `${KEY},${SECRET}`] : ['--user', 'me', '--pass', PASSWORD];
  const args = ['serve', protocol, store, '--addr', `${LOOPBACK}:0`, '--config', '', '--cache-dir', tempDir(), ...auth];
  const [, port] = await new Program('rclone', args).printed(/http:\/\/127\.0\.0\.1:(\d+)\//);
  return { ...(await startCaddy({ ...options, backendPort: Number(port) })), store };
}
