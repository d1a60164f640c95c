import ignore from 'ignore';

/**
 * Whether `patterns` leave a name out, by the rules of a `.gitignore` in the folder whose name is `top`.
 * `typed` is that folder's path as the user gave it.
 */
export function matcherOf(
  patterns: readonly string[],
  top: string,
  typed: string,
): (name: string, isFolder: boolean) => boolean {
  const options = { ignorecase: false, allowRelativePaths: true };
  const folder = withSlashes(typed)
    .replace(/^\.\//, '')
    .replace(/\/\.?$|$/, '/');
  const spellings = patterns.map(withSlashes).flatMap((pattern) => {
    const [, not = '', path = ''] = /^(!?)(.*)/s.exec(pattern) ?? [];
    // A shell completes `./photos/raw`, and tar and rsync take that. Git's rules would send the files without a word.
    const bare = path.replace(/^\.\//, '');
    const inside = bare.startsWith(folder) && bare !== folder ? [`${not}/${bare.slice(folder.length)}`] : [];
    return [bare === path ? pattern : `${not}/${bare}`, ...inside];
  });
  // An accent is one character or two, depending on the program that wrote it.
  const rules = ignore(options).add(spellings.map((pattern) => pattern.normalize()));
  return (name, isFolder) => {
    const path = name.slice(top ? top.length + 1 : 0).normalize() + (isFolder ? '/' : '');
    // A matcher remembers every path that it has seen, so each gets a new one.
    return ignore(options).add(rules).ignores(path);
  };
}

/** A shell on Windows completes `.\photos\raw`. A backslash that escapes what a name there can hold stays. */
function withSlashes(path: string): string {
  return process.platform === 'win32' ? path.replace(/(?<=.)\\(?![[\] ])/g, '/') : path;
}
