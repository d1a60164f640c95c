/** The init script and the UCI file, with stand-ins for the shell functions that OpenWrt gives them. */
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { afterAll, describe, expect, it } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { ROOT } from '../support/cli.js';
import { tempFile } from '../support/files.js';
import { proxyCommand } from '../support/namespaces.js';

const CONFIG = readFileSync(`${ROOT}deploy/openwrt/sidekick-proxy.config`, 'utf8');
const INIT = `${ROOT}deploy/openwrt/sidekick-proxy.init`;
const STAND_INS = `
  config() { section=$2; }
  option() { eval "uci_$1=\\$2"; }
  list() { eval "uci_$1=\\"\\\${uci_$1:+\\$uci_$1 }\\$2\\""; }
  config_load() { . "$CONFIG"; }
  config_foreach() { "$1" "$section"; }
  config_get() { eval "$1=\\\${uci_$3:-$4}"; }
  config_get_bool() { config_get "$@"; }
  procd_set_param() { [ "$1" != command ] || echo "$2"; }
  procd_append_param() { shift; printf '%s\\n' "$@"; }
  procd_open_instance() { :; }
  procd_close_instance() { :; }`;

function commandFor(config: string): string[] {
  const env = { ...process.env, CONFIG: tempFile('config', config) };
  return execFileSync('sh', ['-c', `${STAND_INS}\n. "$0"; start_service`, INIT], { env, encoding: 'utf8' })
    .split('\n')
    .slice(0, -1);
}

afterAll(cleanUp);

describe.skipIf(process.platform !== 'linux')('the OpenWrt service', () => {
  it('turns options and lists into flags', () => {
    expect(commandFor(`${CONFIG}list interface 'br-guest'\noption cache_size '2 MiB'\n`)).toEqual([
      ...['/usr/sbin/sidekick-proxy', '--interface', 'br-lan,br-guest'],
      ...['--control-port', '4434', '--cache-size', '2 MiB'],
    ]);
    expect(commandFor(`${CONFIG}option enabled '0'\n`)).toEqual([]);
  });

  it("has an option for each of the program's flags", () => {
    const help = execFileSync(proxyCommand('QuickJS').join(), ['--help'], { encoding: 'utf8' });
    const flags = help.match(/(?<=^ {2})--[\w-]+/gm) ?? [];
    const config = flags.map((flag) => `option ${flag.slice(2).replaceAll('-', '_')} x\n`).join('');
    const given = commandFor(config).filter((word) => word.startsWith('--'));
    expect([given.sort(), given.length > 10]).toEqual([flags.sort(), true]);
  });
});
