/** Name look-ups that cannot hold up this process's exit. Each costs a start of Node. */
import { execFile } from 'node:child_process';
import { atExit, type Lookup, systemLookup } from '../../io/src/index.js';

const SCRIPT = `require('node:dns').lookup(process.argv[1], { all: true }, (_, found = []) => console.log(JSON.stringify(found)))`;

export const childLookup: Lookup = (host) =>
  new Promise<string>((resolve, reject) => {
    const child = execFile(process.execPath, ['-e', SCRIPT, '--', host], (error, output) =>
      error ? reject(error) : resolve(output),
    );
    const cancel = atExit(() => child.kill('SIGKILL'));
    child.once('exit', cancel);
  })
    .then((output) => JSON.parse(output))
    // A child that could not run says nothing about the name.
    .catch(() => systemLookup(host));
