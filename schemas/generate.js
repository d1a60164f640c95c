// Rewrites the published schema from the one that validates. Build first.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { toJSONSchema } from 'zod';
import { scenarioSchema } from '../dist/cli/src/scenario-schema.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const path = 'schemas/scenario-1.schema.json';
writeFileSync(path, JSON.stringify(toJSONSchema(scenarioSchema, { io: 'input' }), null, 2));
execFileSync(process.execPath, ['node_modules/@biomejs/biome/bin/biome', 'format', '--write', path]);
