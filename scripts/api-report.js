// Checks that api/ lists the public API as it is built, so that a change to it shows in review. --update rewrites it.
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, posix, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CompilerState, Extractor, ExtractorConfig } from '@microsoft/api-extractor';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const { name, exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.entries(exports)
  .filter(([, file]) => file.endsWith('.js'))
  .map(([subpath, file]) => ({
    report: posix.basename(posix.join(name, subpath)),
    types: resolve(file.replace(/js$/, 'd.ts')),
  }));
const temporary = mkdtempSync(join(tmpdir(), 'sidekick-api-'));
const quiet = { default: { logLevel: 'none' } };
mkdirSync('api', { recursive: true });

let compilerState;
for (const { report, types } of entries) {
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve('.'),
      mainEntryPointFilePath: types,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          files: [types],
          compilerOptions: { module: 'nodenext', target: 'es2023', strict: true, types: ['node'], skipLibCheck: true },
        },
      },
      apiReport: {
        enabled: true,
        reportFileName: report,
        reportFolder: resolve('api'),
        reportTempFolder: temporary,
        includeForgottenExports: true,
      },
      messages: { extractorMessageReporting: quiet, tsdocMessageReporting: quiet },
    },
  });
  compilerState ??= CompilerState.create(config, { additionalEntryPoints: entries.map((entry) => entry.types) });
  const update = process.argv.includes('--update');
  const { apiReportChanged } = Extractor.invoke(config, {
    compilerState,
    localBuild: update,
    messageCallback: (message) => (message.handled = true),
  });
  if (apiReportChanged && !update) {
    console.error(`api/${report}.api.md is out of date. If the change is meant, run: npm run api -- --update`);
    process.exitCode = 1;
  }
}
rmSync(temporary, { recursive: true });
