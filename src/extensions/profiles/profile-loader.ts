import { realpath } from 'node:fs/promises';
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { messageOf, PerdureError } from '../../agent/types/errors.js';
import type { Document } from '../../files/document.js';
import { lintDocumentSchema } from '../../schema/lint-document-schema.js';
import type { Path } from '../../schema/problems.js';
import { suggestion } from '../../schema/suggest.js';
import type { Profile } from './profile-schema.js';
import type { Claim, Rails } from './rails.js';

/** An error whose message already starts with a place in the profile's file. */
class LocatedError extends PerdureError {}

/**
 * The state for turning one profile into an agent: the profile, its file's positions for errors, and the rails that
 * restrict it.
 */
export class ProfileLoader {
  readonly file: string;
  readonly profile: Profile;
  /** Undefined for a profile that is loaded without rails, and so is fully trusted. */
  readonly rails: Rails['options'] | undefined;
  readonly #document: Document;

  constructor(file: string, document: Document, profile: Profile, rails?: Rails) {
    this.file = file;
    this.#document = document;
    this.profile = profile;
    this.rails = rails?.options;
  }

  fail(path: Path, message: string): never {
    throw new LocatedError('invalid_definition', this.#document.error(path, message).message);
  }

  /** Runs `make`, and adds the position of `path` in the file to any `PerdureError` that has no position yet. */
  async withLocation<T>(path: Path, make: () => T | Promise<T>): Promise<T> {
    try {
      return await make();
    } catch (error) {
      if (!(error instanceof PerdureError) || error instanceof LocatedError) throw error;
      return this.fail(path, messageOf(error));
    }
  }

  checkSchema(path: Path, schema: unknown): void {
    const mistake = lintDocumentSchema(schema);
    if (mistake) this.fail([...path, ...mistake.path], mistake.message);
  }

  permits(kind: Claim['kind'], name: string): boolean {
    const { permits } = this.rails ?? {};
    return !permits || permits({ profile: this.profile.name, file: resolve(this.file), kind, name }) === true;
  }

  /** Looks up something that the rails offer by name. Throws unless the profile is permitted to use it. */
  takeFromRails<T>(
    path: Path,
    kind: Claim['kind'],
    name: string,
    offered: Iterable<readonly [string, T]>,
  ): T {
    if (!this.rails)
      this.fail(path, `"${name}" would come from the rails, and none are given. Pass --rails FILE.`);
    const byName = new Map(offered);
    if (!byName.has(name)) {
      const choices = [...byName.keys()].filter((each) => this.permits(kind, each));
      this.fail(path, `The rails have no ${kind} "${name}". ${suggestion(name, choices)}`);
    }
    if (!this.permits(kind, name))
      this.fail(path, `The rails do not permit this profile the ${kind} "${name}".`);
    return byName.get(name) as T;
  }

  /** Rejects a setting in a profile on rails, because the setting would give the author the worker's own access. */
  forbidOnRails(path: Path, instead: string): void {
    if (this.rails) this.fail(path, `A profile on rails may not have this. ${instead}`);
  }

  /**
   * Resolves a path against the profile's folder. On rails, the path must stay within that folder and must not be
   * hidden.
   */
  async resolvePath(path: Path, given: string): Promise<string> {
    const folder = dirname(this.file);
    const target = isAbsolute(given) ? given : join(folder, given.replaceAll('\\', '/'));
    if (!this.rails) return target;
    const real = await realpath(target).catch(() => undefined);
    const way = real ? relative(await realpath(folder), real) : relative(folder, target);
    if (isAbsolute(way) || way.split(sep).some((part) => /^\.(?!\.\d)/.test(part)))
      this.fail(
        path,
        "On rails, a path must lead to something in the profile's own folder that is not hidden.",
      );
    return target;
  }
}
