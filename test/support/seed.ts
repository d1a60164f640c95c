import fc from 'fast-check';

// Property tests repeat exactly. `SEED=n npm test` explores other inputs.
fc.configureGlobal({ seed: Number(process.env.SEED ?? 20240416) });
