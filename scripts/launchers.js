// The tests' launchers and the command's parser of sizes, which are TypeScript, for scripts that are not tests.
import { fileURLToPath } from 'node:url';
import { createViteServer } from 'vitest/node';

const root = fileURLToPath(new URL('..', import.meta.url));
const vite = await createViteServer({
  root,
  configFile: false,
  server: { middlewareMode: true, ws: false, watch: null },
});
const support = [
  'caddy',
  'certificates',
  'cleanup',
  'cli',
  'files',
  'namespaces',
  'nginx',
  'ngtcp2',
  'program',
  'rclone',
];
const paths = [
  ...support.map((name) => `/test/support/${name}.ts`),
  '/test/loops/paths.ts',
  '/packages/cli/src/quantities.ts',
];
const modules = await Promise.all(paths.map((path) => vite.ssrLoadModule(path)));
await vite.close();

// The command and curl would send their requests to a developer's own HTTP proxy.
process.env.no_proxy = `127.0.0.1,localhost,${process.env.no_proxy ?? process.env.NO_PROXY ?? ''}`;

export const launchers = Object.assign({}, ...modules);
for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => launchers.cleanUp().then(() => process.exit(130)));
