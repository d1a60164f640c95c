// Enforces the layering in docs/architecture.md. The order of `workspaces` is the order of the layers.
// It also refuses files that import each other in a ring.
import { readdirSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { join, posix } from 'node:path';
import { fileURLToPath } from 'node:url';

const MAY_DO_IO = new Set(['io', 'server', 'proxy', 'client', 'gateway', 'webtransport', 'testbed', 'cli']);
/** The core within `client`. */
const POLICY = 'packages/client/src/policy/';
const PURE_BUILTINS = new Set(['node:crypto', 'node:buffer', 'node:module']);
const IMPORT = /(?:\bfrom|\bimport)\s*\(?\s*['"]([^'"]+)['"]/g;
const COMMENT = /\/\*[\s\S]*?\*\/|(?<=^|\s)\/\/.*$/gm;
/** `process.emitWarning` is let through: it speaks to the programmer, and changes no result. */
const AMBIENT =
  /\b(?:Date\.now|performance\.now|process\.(?!emitWarning)\w+|Math\.random|console\.\w+|new Date\(\)|(?<![.#])(?:setTimeout|setInterval|setImmediate|randomBytes)\()/g;

/** The one package that gathers the others' public exports, and so imports each one's public.ts. */
const GATHERER = 'library';

const specifiersOf = (text) => Array.from(text.replace(COMMENT, '').matchAll(IMPORT), ([, specifier]) => specifier);

/** The rules that the source file at `path` (packages/NAME/src/...) breaks, one sentence each. */
export function violations(layers, path, text) {
  const layer = path.split('/')[1];
  const door = layer === GATHERER ? 'public' : 'index';
  const part = path.startsWith(POLICY) ? 'policy' : layer;
  const found = [];
  for (const specifier of specifiersOf(text)) {
    if (specifier.startsWith('.')) {
      const [top, target, ...rest] = posix.join(posix.dirname(path), specifier).split('/');
      if (top === 'packages' && target === layer) continue;
      if (top !== 'packages' || !layers.slice(0, layers.indexOf(layer)).includes(target)) {
        found.push(`${layer} may not import ${specifier}`);
      } else if (rest.join('/') !== `src/${door}.js`) {
        found.push(`${specifier} goes around ${target}'s ${door}.ts`);
      }
    } else if (specifier.startsWith('@sidekick-quic/')) {
      found.push(`${specifier} does not resolve once installed: import it by relative path`);
    } else if (!MAY_DO_IO.has(part) && isBuiltin(specifier) && !PURE_BUILTINS.has(specifier)) {
      found.push(`${part} does no I/O, so it may not import ${specifier}`);
    }
  }
  if (!MAY_DO_IO.has(part)) {
    for (const [use] of text.replace(COMMENT, '').matchAll(AMBIENT))
      found.push(`${part} is handed time and randomness, but uses ${use}`);
  }
  return found;
}

/**
 * The rings among `sources`, a map from path to text. Each is a list of paths that ends where it began.
 * Imports of types and lazy imports count too: they cost nothing at run time, but leave a reader no file to start from.
 */
export function rings(sources) {
  const found = [];
  const finished = new Set();
  const visit = (path, trail) => {
    if (trail.includes(path)) found.push([...trail.slice(trail.indexOf(path)), path]);
    if (trail.includes(path) || finished.has(path) || !sources.has(path)) return;
    for (const specifier of new Set(specifiersOf(sources.get(path)))) {
      if (!specifier.startsWith('.')) continue;
      visit(posix.join(posix.dirname(path), specifier).replace(/\.js$/, '.ts'), [...trail, path]);
    }
    finished.add(path);
  };
  for (const path of sources.keys()) visit(path, []);
  return found;
}

/** All that is wrong in the repository at `root`, a line each. */
export function checkRepository(root) {
  const { workspaces } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const layers = workspaces.map((workspace) => posix.basename(workspace));
  const sources = new Map();
  for (const workspace of workspaces) {
    for (const name of readdirSync(join(root, workspace, 'src'), { recursive: true }).sort()) {
      const path = `${workspace}/src/${name.replaceAll('\\', '/')}`;
      if (!path.endsWith('.ts') || path.endsWith('.test.ts') || path.includes('/testing/')) continue;
      sources.set(path, readFileSync(join(root, path), 'utf8'));
    }
  }
  return [
    ...[...sources].flatMap(([path, text]) => violations(layers, path, text).map((line) => `${path}: ${line}`)),
    ...rings(sources).map((ring) => `${ring.join(' -> ')}: a ring of imports; move what they share to one side`),
  ];
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  for (const line of checkRepository(fileURLToPath(new URL('..', import.meta.url)))) {
    console.error(line);
    process.exitCode = 1;
  }
}
