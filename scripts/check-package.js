// Installs the package as a user would, from a tarball and from git, and uses it on this Node and the current LTS,
// on Bun and Deno, and in bundles.
// The git install takes what is committed. It needs the npm registry, caddy, openssl and `.ci/peers`.
import { strict as assert } from 'node:assert';
import { once } from 'node:events';
import { copyFileSync, existsSync, lstatSync, mkdirSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { createSecureServer } from 'node:http2';
import { delimiter, dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { launchers } from './launchers.js';

const { cleanUp, findProgram, missing, Program, ROOT, randomFile, startCaddy, tempDir, tempFile } = launchers;
const { name, exports, devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

const MAX_INSTALL_BYTES = 25e6;
/** The commits whose examples must run as they are. */
const RELEASES = ['64c8ef5', '00fb9c6'];
/** What test/package/program.js does. */
const PARTS = ['upload', 'fetch', 'serve', 'compare', 'webTransport'];

const PROGRAM = `import { type TransferResult, TransferError, upload } from '${name}';
import { simulate } from '${name}/lab';
import { type ControllerFactory, cubic } from '${name}/recovery';
${Object.keys(exports)
  .filter((subpath) => subpath !== './package.json')
  .map(
    (subpath, i) =>
      `import * as entry${i} from '${name}${subpath.slice(1)}';\nif (Object.keys(entry${i}).length === 0) throw new Error('empty');`,
  )
  .join('\n')}
const mine: ControllerFactory = (path) => cubic(path);
const goodput: number | undefined = simulate({ variants: [{ name: 'mine', controller: mine }], size: 50_000, trials: 1 }).rows[0]?.goodputMbps;
const outcome: TransferResult | TransferError = await upload('missing', 'https://127.0.0.1/').catch((error: TransferError) => error);
console.log(Number(goodput) > 0, outcome instanceof TransferError && outcome.code);
`;

async function run(cwd, [command, ...args], env) {
  const { code, stdout, stderr } = await new Program(command, args, { cwd, env }).finish();
  assert.equal(code, 0, `${command} ${args.join(' ')}\n${stdout}${stderr}`);
  return { stdout: String(stdout).trim(), stderr };
}

async function install(...args) {
  const dir = tempDir();
  tempFile('package.json', '{ "type": "module", "private": true }', dir);
  await run(dir, ['npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', ...args]);
  return dir;
}

async function use(dir, { node, path, caddy }) {
  const env = { PATH: dirname(node) + delimiter + process.env.PATH };
  const sidekick = (...args) => run(dir, [join(dir, 'node_modules/.bin/sidekick'), ...args], env);
  await sidekick('compare', '--size', '200kB', '--trials', '1', '--report', 'report.html');
  assert.match(readFileSync(join(dir, 'report.html'), 'utf8'), /<svg/);

  const file = randomFile(2 ** 20);
  const sent = await sidekick(
    'upload',
    file.path,
    caddy.url,
    '--cacert',
    caddy.certificate.certFile,
    '--http3-only',
    '-v',
  );
  assert.equal(JSON.parse(sent.stdout).sha256, file.sha256);
  assert.match(sent.stderr, new RegExp(`${path} path`));

  tempFile('main.ts', PROGRAM, dir);
  await run(dir, [
    join(ROOT, 'node_modules/.bin/tsc'),
    '--strict',
    '--module',
    'nodenext',
    '--target',
    'es2023',
    '--types',
    'node',
    'main.ts',
  ]);
  assert.equal((await run(dir, [node, 'main.js'])).stdout, 'true ERR_READ');
  console.log(`ok: Node ${(await run(dir, [node, '--version'])).stdout}, ${path} path`);
}

/** Counts whole blocks, as `du` does. */
function checkSize(dir) {
  const top = join(dir, 'node_modules');
  const bytes = readdirSync(top, { recursive: true }).reduce(
    (sum, path) => sum + 512 * lstatSync(join(top, path)).blocks,
    0,
  );
  assert(bytes <= MAX_INSTALL_BYTES, `a plain install takes ${bytes} bytes`);
  assert.match(readFileSync(join(top, name, 'dist/LICENSES.txt'), 'utf8'), /^node-forge .*\n\nYou may use the Forge/m);
  console.log(`ok: a plain install takes ${(bytes / 1e6).toFixed(1)} MB`);
}

async function runOldExamples(dir, release) {
  const git = async (...args) => (await run(ROOT, ['git', ...args])).stdout;
  const files = (await git('ls-tree', '--name-only', `${release}:examples`)).match(/^.*\.[jt]s$/gm);
  mkdirSync(join(dir, release));
  for (const file of files) tempFile(file, await git('show', `${release}:examples/${file}`), join(dir, release));
  for (const file of files) {
    const script = join(dir, release, file);
    // Node 24 runs TypeScript as it is.
    const { stdout, stderr } = await run(dir, [file.endsWith('.ts') ? 'node24' : process.execPath, script]);
    assert.deepEqual([/\d/.test(stdout) || file === 'copa.ts', stderr], [true, ''], file);
  }
  console.log(`ok: the ${files.length} examples of ${release}`);
}

function checkReadme(dir) {
  const top = join(dir, 'node_modules', name);
  const links = [...readFileSync(join(top, 'README.md'), 'utf8').matchAll(/\]\((?!https?:)([^#)]+)/g)];
  assert.deepEqual(
    links.map(([, path]) => path).filter((path) => !existsSync(join(top, path))),
    [],
  );
  console.log(`ok: the installed README's ${links.length} links`);
}

/** What test/package/program.js is told. */
async function programInputs({ url, certificate: { certFile, keyFile, cert, key } }) {
  const { path, sha256 } = randomFile(2 ** 20);
  const pkcs12 = join(tempDir(), 'identity.p12');
  await run(ROOT, [
    'openssl',
    'pkcs12',
    '-export',
    '-in',
    certFile,
    '-inkey',
    keyFile,
    '-passout',
    'pass:x',
    '-out',
    pkcs12,
  ]);
  // Enough of a WebTransport server over HTTP/2 for a session to open.
  const server = createSecureServer({ cert, key, settings: { enableConnectProtocol: true } });
  server.on('stream', (stream) => stream.on('error', () => {}).respond({ ':status': 200 }));
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return {
    file: path,
    sha256,
    url,
    caFile: certFile,
    pkcs12,
    webTransportUrl: `https://127.0.0.1:${server.address().port}/`,
  };
}

async function runProgram(label, dir, command, inputs) {
  const env = { DENO_DIR: tempDir(), DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
  const { stdout, stderr } = await run(dir, [...command, JSON.stringify(inputs)], env);
  assert.deepEqual([stdout.split('\n'), stderr], [inputs.parts, ''], label);
  console.log(`ok: ${label}: ${inputs.parts.join(', ')}`);
}

/** Each runs in a folder that has no node_modules above it. */
async function useBundles(dir, inputs) {
  for (const [format, file] of [
    ['esm', 'bundle.mjs'],
    ['cjs', 'bundle.cjs'],
  ]) {
    const away = tempDir();
    const options = { bundle: true, platform: 'node', format, outfile: join(away, file) };
    const { warnings } = await build({ entryPoints: [join(dir, 'program.js')], ...options });
    assert.deepEqual(warnings, []);
    await runProgram(`bundled as ${format}`, away, [process.execPath, file], { ...inputs, parts: PARTS });
  }
}

async function useOtherRuntimes(dir, inputs) {
  const parts = ['upload', 'fetch'];
  await runProgram('Bun', dir, ['bun', 'program.js'], { ...inputs, parts });
  await runProgram('Deno', dir, ['deno', 'run', '--allow-all', 'program.js'], { ...inputs, parts });
}

try {
  assert(!missing('caddy', 'openssl', 'node24', 'bun', 'deno'), 'nothing was checked');
  const caddy = await startCaddy();
  const packed = tempDir();
  const tarball = join(
    packed,
    (await run(ROOT, ['npm', 'pack', '--silent', '--ignore-scripts', '--pack-destination', packed])).stdout,
  );
  await run(ROOT, ['npx', '--no', 'publint', 'run', '--strict', tarball]);
  const types = `@types/node@${devDependencies['@types/node']}`;
  const [fromTarball, fromGit, withoutOptional, plain] = await Promise.all([
    install(tarball, types),
    install(`git+${pathToFileURL(ROOT)}`, types),
    install(tarball, types, '--omit=optional'),
    install(tarball),
  ]);
  checkSize(plain);
  checkReadme(plain);
  copyFileSync(join(ROOT, 'test/package/program.js'), join(plain, 'program.js'));
  const inputs = await programInputs(caddy);
  assert(!existsSync(join(withoutOptional, 'node_modules/koffi')));
  const fast = process.platform === 'linux' ? 'fast' : 'portable';
  const lts = realpathSync(findProgram('node24'));
  const onBoth = async (dir, path) => {
    for (const node of [process.execPath, lts]) await use(dir, { node, path, caddy });
  };
  await Promise.all([
    use(fromTarball, { node: lts, path: fast, caddy }),
    use(fromGit, { node: process.execPath, path: fast, caddy }),
    onBoth(withoutOptional, 'portable'),
    runProgram('installed', plain, [process.execPath, 'program.js'], { ...inputs, parts: PARTS }),
    useBundles(plain, inputs),
    useOtherRuntimes(plain, inputs),
    ...RELEASES.map((release) => runOldExamples(plain, release)),
  ]);
} finally {
  await cleanUp();
}
