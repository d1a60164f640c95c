// Assembles the quACK kernel, then compiles packages/*/src into a fresh dist/.
import { spawnSync } from 'node:child_process';
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import loadWabt from 'wabt';
import { wat } from '../packages/sidekick/src/kernel/wat.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const kernel = (await loadWabt()).parseWat('quack.wat', wat);
kernel.validate();
const binary = kernel.toBinary({}).buffer.join(',');
writeFileSync(
  'packages/sidekick/src/kernel/binary.ts',
  `// Assembled from wat.js by scripts/build.js.\nexport const BINARY: Uint8Array = new Uint8Array([${binary}]);\n`,
);

rmSync('dist', { recursive: true, force: true });
const { status } = spawnSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: 'inherit' });
if (status !== 0) process.exit(status ?? 1);
chmodSync(JSON.parse(readFileSync('package.json', 'utf8')).bin.sidekick, 0o755);
