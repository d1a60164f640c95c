/**
 * Node 20 has nothing between V8's baseline compiler and its costliest, and sends a function there so soon that
 * compiling takes two fifths of the CPU for many small files. Later versions have a tier between, and lack this flag.
 */

/** The bytecode that a function runs before V8 looks at optimizing it. */
const USUAL_BUDGET = 67_584;
const PATIENT_BUDGET = 300_000;
/** With fewer, either little is compiled, or the files are large and the sooner their few hot functions are, the better. */
const MIN_FILES = 100;
/** Cached code is good only under the flags that it was made with, so the last modules get this long to load. */
const LOADING_MS = 10;

/** Told the count as an upload's files are found. Once they are many, it has V8 optimize only what is really hot. */
export function optimizeSparingly(files: number): void {
  if (files !== MIN_FILES || !process.versions.v8.startsWith('11.3.')) return;
  setTimeout(() => {
    const { setFlagsFromString } = process.getBuiltinModule('node:v8');
    setFlagsFromString(`--interrupt-budget=${PATIENT_BUDGET}`);
    // Before the code cache is saved.
    process.prependOnceListener('exit', () => setFlagsFromString(`--interrupt-budget=${USUAL_BUDGET}`));
  }, LOADING_MS).unref();
}
