/**
 * The source of the quACK kernel, in WebAssembly's text format; scripts/build.js assembles it into binary.ts.
 * kernel.ts says what each export does. The functions here are macros, because V8 inlines no WebAssembly call.
 *
 * The prime is 2^32 - 5, so 2^32 is 5 in the field, and a number is reduced by adding five times its high half to
 * its low half. A lane holds any 32-bit representative of its element; only results are made canonical.
 *
 * Each lane has an identifier of its own, and each pass over the batch raises all of them by one degree. No step of
 * a pass waits for another, so the multiplier's latency is hidden.
 */

// Byte offsets of the arrays of u32. A batch is 1,024 identifiers, and may be overrun by one vector.
const LAYOUT = { sums: 0, coefficients: 1024, inverses: 2048, roots: 3072, identifiers: 4096, values: 8256 };
const CONSTANTS = 16384;

const P = '(i64.const 4294967291)';
const LOW_HALVES = '0 1 2 3 8 9 10 11 16 17 18 19 24 25 26 27';
const HIGH_HALVES = '4 5 6 7 12 13 14 15 20 21 22 23 28 29 30 31';

const get = (name) => `(local.get $${name})`;
const set = (name, value) => `(local.set $${name} ${value})`;
const int = (value) => `(i32.const ${value})`;
const bytes = (name) => `(i32.shl ${get(name)} ${int(2)})`;
const load = (array, at) => `(i64.load32_u offset=${LAYOUT[array]} ${at})`;
const store = (array, at, value) => `(i64.store32 offset=${LAYOUT[array]} ${at} ${value})`;
const loadLanes = (array) => `(v128.load offset=${LAYOUT[array]} ${get('at')})`;
const storeLanes = (array, value) => `(v128.store offset=${LAYOUT[array]} ${get('at')} ${value})`;

/** for (name = from; name < to; name += step) body */
const loop = (name, from, to, step, body) => `
  ${set(name, int(from))}
  (if (i32.lt_u ${get(name)} ${to}) (then (loop $next
    ${body}
    (br_if $next (i32.lt_u (local.tee $${name} (i32.add ${get(name)} ${int(step)})) ${to})))))`;

/** The same element, below 6 * 2^32. */
const fold = (value) => `
  (i64.add
    (i64.mul (i64.shr_u (local.tee $wide ${value}) (i64.const 32)) (i64.const 5))
    (i64.extend_i32_u (i32.wrap_i64 ${get('wide')})))`;

/** Any u64 modulo the prime. Two folds leave at most 2^32 + 24, so the branch is almost never taken. */
const reduce = (value) => `
  (if (result i64) (i64.ge_u (local.tee $wide ${fold(fold(value))}) ${P})
    (then (i64.sub ${get('wide')} ${P}))
    (else ${get('wide')}))`;

const foldLanes = (name) => `
  ${set('carry', `(i64x2.shr_u ${get(name)} ${int(32)})`)}
  (local.set $${name} (i64x2.add
    (i64x2.add (v128.and ${get(name)} ${get('mask')}) ${get('carry')})
    (i64x2.shl ${get('carry')} ${int(2)})))`;

/** values = values * identifiers, with `adjust` applied to the products. They stay in $a and $b, folded once. */
const multiplyLanes = (adjust) => `
  ${set('value', loadLanes('values'))}
  ${set('factor', loadLanes('identifiers'))}
  ${set('a', adjust(`(i64x2.extmul_low_i32x4_u ${get('value')} ${get('factor')})`))}
  ${set('b', adjust(`(i64x2.extmul_high_i32x4_u ${get('value')} ${get('factor')})`))}
  ${foldLanes('a')}
  ${foldLanes('b')}
  ${set('low', `(i8x16.shuffle ${LOW_HALVES} ${get('a')} ${get('b')})`)}
  ${set('carry', `(i8x16.shuffle ${HIGH_HALVES} ${get('a')} ${get('b')})`)}
  ${set('value', `(i32x4.add (i32x4.add ${get('low')} ${get('carry')}) (i32x4.shl ${get('carry')} ${int(2)}))`)}
  ;; Where that second fold wrapped, 2^32 was lost, which is 5.
  ${set('carry', `(v128.andnot ${get('five')} (i32x4.ge_u ${get('value')} ${get('low')}))`)}
  ${storeLanes('values', `(i32x4.add ${get('value')} ${get('carry')})`)}`;

/** Declares what the lane macros use, pads the batch with zeros, and sets every value to 1. */
const startBatch = `
  (local $at i32) (local $end i32) (local $k i32) (local $wide i64)
  (local $a v128) (local $b v128) (local $value v128) (local $factor v128) (local $low v128) (local $carry v128)
  (local $mask v128) (local $five v128)
  ;; Read from memory, since V8 would build a constant afresh at each use.
  ${set('mask', `(v128.load64_splat ${int(CONSTANTS)})`)}
  ${set('five', `(v128.load32_splat ${int(CONSTANTS + 8)})`)}
  ${set('end', bytes('count'))}
  (v128.store offset=${LAYOUT.identifiers} ${get('end')} (v128.const i32x4 0 0 0 0))
  ${loop('at', 0, get('end'), 16, storeLanes('values', '(v128.const i32x4 1 1 1 1)'))}`;

/** For one identifier, lanes would only lengthen the chain of dependent steps. */
const addPowersOfOne = `
  ${set('power', '(i64.const 1)')}
  ${loop(
    'k',
    0,
    bytes('threshold'),
    4,
    `${set('power', reduce(`(i64.mul ${get('power')} ${load('identifiers', int(0))})`))}
    ${store('sums', get('k'), reduce(`(i64.add ${load('sums', get('k'))} ${get('power')})`))}`,
  )}`;

const addPowers = `
  (func (export "addPowers") (param $count i32) (param $threshold i32) (local $total v128) (local $power i64)
    ${startBatch}
    (if (i32.eq ${get('count')} ${int(1)}) (then ${addPowersOfOne} (return)))
    ${loop(
      'k',
      0,
      bytes('threshold'),
      4,
      `${set('total', `(v128.load32_zero offset=${LAYOUT.sums} ${get('k')})`)}
      ${loop(
        'at',
        0,
        get('end'),
        16,
        `${multiplyLanes((product) => product)}
        ${set('total', `(i64x2.add ${get('total')} (i64x2.add ${get('a')} ${get('b')}))`)}`,
      )}
      ${store('sums', get('k'), reduce(`(i64.add (i64x2.extract_lane 0 ${get('total')}) (i64x2.extract_lane 1 ${get('total')}))`))}`,
    )})`;

// Newton's identities, as in plain.ts. The leading coefficient, 1, is not stored, so every index is one less.
const term = `(i64.mul ${load('coefficients', get('j'))} ${load('sums', `(i32.sub (i32.sub ${get('k')} ${get('j')}) ${int(4)})`)})`;
/** Fills in the inverse of $n on first need, from those before it, as field.ts does. */
const invert = `
  (if (i64.eqz ${load('inverses', get('k'))}) (then
    ${set('n', `(i32.add (i32.shr_u ${get('k')} ${int(2)}) ${int(1)})`)}
    ${store(
      'inverses',
      get('k'),
      reduce(`(i64.mul
        (i64.sub ${P} (i64.div_u ${P} (i64.extend_i32_u ${get('n')})))
        ${load('inverses', `(i32.shl (i32.sub (i32.rem_u (i32.wrap_i64 ${P}) ${get('n')}) ${int(1)}) ${int(2)})`)})`),
    )}))`;

const buildPolynomial = `
  (func (export "buildPolynomial") (param $degree i32) (param $threshold i32) (result i32)
    (local $k i32) (local $j i32) (local $n i32) (local $known i32) (local $total i64) (local $wide i64)
    ${loop(
      'k',
      0,
      bytes('threshold'),
      4,
      `${set('total', load('sums', get('k')))}
      ${loop('j', 0, get('known'), 4, set('total', `(i64.add ${get('total')} ${fold(term)})`))}
      ${set('total', reduce(get('total')))}
      (if (i32.lt_u ${get('k')} ${bytes('degree')})
        (then
          ${invert}
          ${store('coefficients', get('k'), reduce(`(i64.mul (i64.sub ${P} ${get('total')}) ${load('inverses', get('k'))})`))}
          ${set('known', `(i32.add ${get('k')} ${int(4)})`)})
        (else (if (i64.ne ${get('total')} (i64.const 0)) (then (return ${int(0)})))))`,
    )}
    ${int(1)})`;

/** Horner's rule on $x. Its steps are the quotient's coefficients, which are kept if `keep`. */
const horner = (keep) => `
  ${set('rest', '(i64.const 1)')}
  ${loop(
    'k',
    0,
    bytes('degree'),
    4,
    `${set('rest', reduce(`(i64.add (i64.mul ${get('rest')} ${get('x')}) ${load('coefficients', get('k'))})`))}
    ${keep ? store('coefficients', get('k'), get('rest')) : ''}`,
  )}`;

const findRoots = `
  (func (export "findRoots") (param $count i32) (param $degree i32) (result i32)
    (local $found i32) (local $x i64) (local $rest i64) (local $addend v128)
    ${startBatch}
    ${loop(
      'k',
      0,
      bytes('degree'),
      4,
      `${set('addend', `(i64x2.splat ${load('coefficients', get('k'))})`)}
      ${loop(
        'at',
        0,
        get('end'),
        16,
        multiplyLanes((product) => `(i64x2.add ${product} ${get('addend')})`),
      )}`,
    )}
    ${loop(
      'at',
      0,
      get('end'),
      4,
      `(block $skip
        ${set('rest', load('values', get('at')))}
        (br_if $skip (i32.and (i64.ne ${get('rest')} (i64.const 0)) (i64.ne ${get('rest')} ${P})))
        ;; It is a root, unless an equal candidate has already been divided out.
        ${set('x', load('identifiers', get('at')))}
        ${horner(false)}
        (br_if $skip (i64.ne ${get('rest')} (i64.const 0)))
        ${set('degree', `(i32.sub ${get('degree')} ${int(1)})`)}
        ${horner(true)}
        ${store('roots', bytes('found'), get('x'))}
        ${set('found', `(i32.add ${get('found')} ${int(1)})`)})`,
    )}
    ${get('found')})`;

export const wat = `
  (module
    (memory (export "memory") 1 1)
    (data ${int(LAYOUT.inverses)} "\\01")
    (data ${int(CONSTANTS)} "\\ff\\ff\\ff\\ff\\00\\00\\00\\00\\05\\00\\00\\00")
    ${Object.entries(LAYOUT)
      .map(([name, offset]) => `(global (export "${name}") i32 ${int(offset)})`)
      .join('\n')}
    ${addPowers}
    ${buildPolynomial}
    ${findRoots})`;
