import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { scratch } from '../../support/scratch.js';

export async function writeAll(folder: string, files: Record<string, string | Buffer>): Promise<string> {
  for (const [name, content] of Object.entries(files)) {
    await mkdir(dirname(join(folder, name)), { recursive: true });
    await writeFile(join(folder, name), content);
  }
  return folder;
}

/** A folder with these files, that lasts as long as the test. */
export async function folderWith(files: Record<string, string | Buffer>): Promise<string> {
  return writeAll(await scratch(), files);
}

export const skillFile = (name: string, body = `Do ${name}.`) =>
  `---\nname: ${name}\ndescription: When to do ${name}.\nlicense: MIT\n---\n\n${body}\n`;

const utf16 = (text: string) => Buffer.from(text, 'utf16le');
const windows = (text: string) => text.replaceAll('\n', '\r\n');

/** Ways in which one text gets saved. */
export const SAVED: Record<string, (text: string) => Buffer> = {
  'Windows line endings': (text) => Buffer.from(windows(text)),
  'a byte-order mark': (text) => Buffer.from(`\ufeff${windows(text)}`),
  'UTF-16': (text) => utf16(`\ufeff${windows(text)}`),
  'UTF-16, big-endian': (text) => utf16(`\ufeff${text}`).swap16(),
  'two marks and a Ctrl-Z': (text) => Buffer.from(`\ufeff\ufeff${text}\x1a`),
};
