import { realpath } from 'node:fs/promises';
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { messageOf, PerdureError } from '../../agent/types/errors.js';
import type { Document } from '../../files/document.js';
import { lintDocumentSchema } from '../../schema/lint-document-schema.js';
import type { Path } from '../../schema/problems.js';
import { suggestion } from '../../schema/suggest.js';
import type { Claim, Rails } from './rails.js';
import type { Profile } from './shape.js';

/** One profile while it is made into an agent: what it says, where, and what it is allowed. */
export class Reading {
  readonly file: string;
  readonly profile: Profile;
  /** Missing for a profile that is trusted as code is. */
  readonly rails: Rails['options'] | undefined;
  readonly #document: Document;

  constructor(file: string, document: Document, profile: Profile, rails?: Rails) {
    this.file = file;
    this.#document = document;
    this.profile = profile;
    this.rails = rails?.options;
  }

  refuse(path: Path, message: string): never {
    throw new PerdureError('invalid_definition', this.#document.error(path, message).message);
  }

  /** Gives whatever `make` refuses the place that it is about. */
  async at<T>(path: Path, make: () => T | Promise<T>): Promise<T> {
    try {
      return await make();
    } catch (error) {
      if (!(error instanceof PerdureError) || error.message.startsWith(`${this.file}:`)) throw error;
      return this.refuse(path, messageOf(error));
    }
  }

  checkSchema(path: Path, schema: unknown): void {
    const slip = lintDocumentSchema(schema);
    if (slip) this.refuse([...path, ...slip.path], slip.message);
  }

  permits(kind: Claim['kind'], name: string): boolean {
    const { permits } = this.rails ?? {};
    return !permits || permits({ profile: this.profile.name, file: resolve(this.file), kind, name }) === true;
  }

  /** Takes one of the things that the rails offer. */
  claim<T>(path: Path, kind: Claim['kind'], name: string, offered: Iterable<readonly [string, T]>): T {
    if (!this.rails)
      this.refuse(path, `"${name}" would come from the rails, and none are given. Pass --rails FILE.`);
    const byName = new Map(offered);
    if (!byName.has(name)) {
      const choices = [...byName.keys()].filter((each) => this.permits(kind, each));
      this.refuse(path, `The rails have no ${kind} "${name}". ${suggestion(name, choices)}`);
    }
    if (!this.permits(kind, name))
      this.refuse(path, `The rails do not permit this profile the ${kind} "${name}".`);
    return byName.get(name) as T;
  }

  /** For what would give a profile's author the worker's own reach. */
  needsTrust(path: Path, instead: string): void {
    if (this.rails) this.refuse(path, `A profile on rails may not have this. ${instead}`);
  }

  /** A path from the profile's folder. On rails, it may lead neither out of that nor to anything hidden. */
  async pathTo(path: Path, given: string): Promise<string> {
    const folder = dirname(this.file);
    const target = isAbsolute(given) ? given : join(folder, given.replaceAll('\\', '/'));
    if (!this.rails) return target;
    const real = await realpath(target).catch(() => undefined);
    const way = real ? relative(await realpath(folder), real) : relative(folder, target);
    if (isAbsolute(way) || way.split(sep).some((part) => /^\.(?!\.\d)/.test(part)))
      this.refuse(
        path,
        "On rails, a path must lead to something in the profile's own folder that is not hidden.",
      );
    return target;
  }
}
