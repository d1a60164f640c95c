/** Name look-ups that cannot hold up this process's exit. Each costs a start of Node. */
import { execFile } from 'node:child_process';
import { atExit, isLocalhost, type Lookup, systemLookup } from '../../io/src/index.js';

const SCRIPT = `require('node:dns').lookup(process.argv[1], { all: true }, (_, found = []) => console.log(JSON.stringify(found.map((each) => each.address))))`;

export const childLookup: Lookup = (name) => (isLocalhost(name.host) ? systemLookup(name) : inChild(name));

const inChild: Lookup = (name) =>
  new Promise<string>((resolve, reject) => {
    const child = execFile(process.execPath, ['-e', SCRIPT, '--', name.host], (error, output) =>
      error ? reject(error) : resolve(output),
    );
    const cancel = atExit(() => child.kill('SIGKILL'));
    child.once('exit', cancel);
  })
    .then((output) => JSON.parse(output))
    // A child that could not run says nothing about the name.
    .catch(() => systemLookup(name));
