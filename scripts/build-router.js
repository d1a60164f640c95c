// Builds the router programs, dist-router/sidekick-proxy-CPU: the router mode's TypeScript, a little C, and LIBRARIES.
//
//   npm run build:router [-- CPU...]   With zig and musl. The first build takes two minutes for each processor.
//   npm run build:router -- --quick    A slower program for this machine's tests, with Debian's musl-tools.
//   --replay                           Also builds what test/router/replay.test.ts runs, in .router-build.
//
// The tools and the objects stay in .router-build.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { machine } from 'node:os';
import { basename, resolve } from 'node:path';
import { parseArgs } from 'node:util';
// Installs, builds, and moves to the repository's root.
import './setup.js';

const { rolldown } = await import('rolldown');

// Many routers have no floating-point unit.
const TARGETS = {
  x86_64: ['-target', 'x86_64-linux-musl', '-mcpu=baseline'],
  aarch64: ['-target', 'aarch64-linux-musl', '-mcpu=baseline'],
  arm: ['-target', 'arm-linux-musleabi', '-mcpu=generic+v7a+soft_float'],
  mipsel: ['-target', 'mipsel-linux-musleabi', '-mcpu=mips32r2+soft_float'],
  mips: ['-target', 'mips-linux-musleabi', '-mcpu=mips32r2+soft_float'],
};
const BUILD = resolve('.router-build');
const OURS = resolve('packages/proxy/src/router/quickjs');
/** What is compiled of these Debian packages. Mbed TLS is for SHA-256, which QuickJS would be far too slow at. */
const LIBRARIES = {
  quickjs: ['quickjs', 'dtoa', 'libregexp', 'libunicode', 'cutils'],
  mbedtls: ['library/sha256', 'library/platform_util'],
};
const INCLUDES = ['-isystem', `${BUILD}/quickjs`, '-isystem', `${BUILD}/mbedtls/include`];
// musl-gcc leaves out the kernel's headers.
const QUICK_CC = ['musl-gcc', '-Og', '-idirafter', '/usr/include', '-idirafter', `/usr/include/${machine()}-linux-gnu`];
const FLAGS = ['-g0', '-ffunction-sections', '-fdata-sections', '-D_GNU_SOURCE', ...INCLUDES];
const LINK_FLAGS = ['-static', '-s', '-Wl,--gc-sections'];
// QuickJS gives every function the same parameters. A fused multiply-add would round times unlike JavaScript.
const WARNINGS = ['-Wall', '-Wextra', '-Wconversion', '-Wshadow', '-Wno-unused-parameter', '-Werror'];
const OUR_FLAGS = [...WARNINGS, '-fsigned-char', '-ffp-contract=off', '-fstack-protector-strong'];
/** The files that differ between Node and QuickJS. */
const SWAPPED = {
  'proxy/src/router/host.ts': 'host.ts',
  'proxy/src/router/metrics.ts': 'metrics.ts',
  'sidekick/src/kernel/load.ts': 'kernel.ts',
  'cli/src/signals.ts': 'signals.ts',
};

/** Those whose `node:` imports node.ts answers. Any other that is still in use fails the build. */
const SHIMMED = /node_modules\/commander\/|src\/(?:identifier|errors|router\/limits)\.ts$/;

function stop(message) {
  console.error(`build:router: ${message}`);
  process.exit(1);
}

function run(command, ...args) {
  const env = { ...process.env, ZIG_GLOBAL_CACHE_DIR: `${BUILD}/cache`, ZIG_LOCAL_CACHE_DIR: `${BUILD}/cache` };
  try {
    execFileSync(command, args, { cwd: BUILD, env, stdio: 'inherit' });
  } catch (error) {
    stop(error.code === 'ENOENT' ? `install ${command} first` : `${command} failed`);
  }
}

function zig() {
  const prefix = `${BUILD}/zig`;
  const create = ['create', '--quiet', '--yes', '-p', prefix, '--override-channels', '-c', 'conda-forge'];
  if (!existsSync(`${prefix}/bin/zig`)) run('micromamba', ...create, 'zig=0.15');
  return `${prefix}/bin/zig`;
}

/** Returns the library's objects, which it keeps in `folder`. */
function compile(library, cc, folder) {
  const source = `${BUILD}/${library}`;
  if (!existsSync(source)) run(resolve('scripts/debian-source'), 'trixie', library, source);
  mkdirSync(folder, { recursive: true });
  return LIBRARIES[library].map((name) => {
    const object = `${folder}/${basename(name)}.o`;
    if (existsSync(object)) return object;
    run(...cc, ...FLAGS, '-w', '-fwrapv', '-DCONFIG_VERSION=""', '-c', `${source}/${name}.c`, '-o', `${object}.o`);
    renameSync(`${object}.o`, object);
    return object;
  });
}

/** Writes a C file that holds the script. QuickJS compiles that as it starts, so one serves every processor. */
async function bundle(entry, name) {
  const shim = `${OURS}/node.ts`;
  const build = await rolldown({
    input: 'entry',
    platform: 'neutral',
    resolve: { mainFields: ['module', 'main'] },
    transform: { define: { VERSION: JSON.stringify(JSON.parse(readFileSync('package.json', 'utf8')).version) } },
    treeshake: {
      moduleSideEffects: (id) => id === resolve(entry) || id.startsWith(OURS) || id.includes('node_modules'),
    },
    plugins: [
      {
        name: 'quickjs',
        async resolveId(id, importer) {
          if (id === 'entry') return id;
          if (id.startsWith('node:') && SHIMMED.test(importer)) return shim;
          if (id.startsWith('node:') || id === './thread.js') return { id, external: true, moduleSideEffects: false };
          const swapped = SWAPPED[(await this.resolve(id, importer))?.id.split('/packages/').at(-1)];
          return swapped && `${OURS}/${swapped}`;
        },
        load: (id) =>
          id === 'entry' ? [shim, resolve(entry)].map((path) => `import ${JSON.stringify(path)};`).join('') : null,
      },
    ],
  });
  const [chunk] = (await build.generate({ format: 'esm', codeSplitting: false, minify: true, comments: false })).output;
  if (chunk.imports.length > 0) stop(`${entry} uses ${chunk.imports}, which QuickJS lacks`);
  writeFileSync(`${BUILD}/${name}.js`, chunk.code);
  writeFileSync(`${BUILD}/${name}.c`, `const char bundle[] = {${new Int8Array(Buffer.from(chunk.code))},0};\n`);
}

const options = { quick: { type: 'boolean' }, replay: { type: 'boolean' } };
const { values, positionals } = parseArgs({ options, allowPositionals: true });
const cpus = values.quick ? [machine()] : positionals.length > 0 ? positionals : Object.keys(TARGETS);
if (!positionals.every((cpu) => Object.hasOwn(TARGETS, cpu))) stop(`choose from ${Object.keys(TARGETS).join(', ')}`);
for (const folder of [BUILD, 'dist-router']) mkdirSync(folder, { recursive: true });

await bundle('packages/cli/src/router-program.ts', 'proxy');
if (values.replay) await bundle('test/router/replay-program.js', 'replay');
const sources = readdirSync(OURS).flatMap((name) => (name.endsWith('.c') ? `${OURS}/${name}` : []));
for (const cpu of cpus) {
  const cc = values.quick ? QUICK_CC : [zig(), 'cc', '-O2', ...TARGETS[cpu]];
  const folder = `${BUILD}/${values.quick ? 'quick' : cpu}`;
  const objects = Object.keys(LIBRARIES).flatMap((library) => compile(library, cc, folder));
  const link = (script, output) =>
    run(...cc, ...FLAGS, ...OUR_FLAGS, ...sources, script, ...objects, ...LINK_FLAGS, '-o', output);
  link(`${BUILD}/proxy.c`, resolve(`dist-router/sidekick-proxy-${cpu}`));
  if (values.replay) link(`${BUILD}/replay.c`, `${BUILD}/replay-${cpu}`);
  console.log(`dist-router/sidekick-proxy-${cpu}`);
}
