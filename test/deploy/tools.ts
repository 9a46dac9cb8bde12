import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const deployPath = (name) => fileURLToPath(new URL(`../../deploy/${name}`, import.meta.url));
export const deployFile = (name) => readFileSync(deployPath(name), 'utf8');

/** The path of a program. Without it the test is skipped, and says so. */
export function requireTool(skip, name) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  const path = folders.map((folder) => join(folder, name)).find(existsSync);
  skip(!path, `${name} is not installed`);
  return path;
}
