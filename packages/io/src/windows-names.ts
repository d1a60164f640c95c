/**
 * Windows' rules for the names of files. Node goes around them with a `\\?\` prefix, and so makes files that other
 * programs cannot open, or fails with an error that misleads.
 */
import { existsSync } from 'node:fs';
import { win32 } from 'node:path';

const RESERVED_CHARACTERS = /[\p{Cc}<>:"/\\|?*]/gu;
const DROPPED_ENDING = /[. ]$/;
/** An extension makes no difference. */
const DEVICE = /^(CON|PRN|AUX|NUL|(?:COM|LPT)[1-9¹²³]|CON(?:IN|OUT)\$) *(?:\.|$)/i;

/** Why no file on Windows can have this name. */
export function windowsNameFault(name: string): string | undefined {
  const [reserved] = name.match(RESERVED_CHARACTERS) ?? [];
  if (reserved) return `Windows allows no ${JSON.stringify(reserved)} in a name`;
  if (DROPPED_ENDING.test(name)) return 'Windows allows no dot or space at the end of a name';
  const [, device] = DEVICE.exec(name) ?? [];
  return device && `Windows keeps the name ${device} for a device`;
}

/** A name that came from a URL or a server, changed as little as this system needs. */
export function usableName(name: string): string {
  if (process.platform !== 'win32') return name;
  const plain = name.replace(RESERVED_CHARACTERS, '_').replace(DROPPED_ENDING, '_');
  return DEVICE.test(plain) ? `_${plain}` : plain;
}

/**
 * What Node needs in order to open the file or device that another program would take `path` for.
 * @throws Error if there can be none.
 */
export function systemPath(path: string): string {
  // Whoever types such a prefix means it.
  if (process.platform !== 'win32' || /^[\\/]{2}[.?][\\/]/.test(path)) return path;
  const last = path.replace(/^.*[\\/]|:$/gs, '');
  if (DEVICE.exec(last)?.[1] === last) return `\\\\.\\${last}`;
  const { root } = win32.parse(path);
  if (root.endsWith(':') && !existsSync(`${root}\\`))
    throw new Error(`Windows takes ${root} for a drive, and has none`);
  for (const name of path.slice(root.length).split(/[\\/]/)) {
    const fault = /^\.\.?$/.test(name) ? undefined : windowsNameFault(name);
    if (fault) throw new Error(fault);
  }
  return path;
}
