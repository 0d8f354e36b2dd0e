import { Transform } from 'node:stream';

const STAR = 0x2a;
const NEWLINE = 0x0a;

/**
 * Overwrites each secret with the same number of asterisks, so that lengths such as Content-Length stay
 * correct.
 */
export class Masker {
  readonly #forms: Buffer[];

  /** @param secrets Printable ASCII. */
  constructor(secrets: readonly string[]) {
    this.#forms = [...new Set(secrets.flatMap(formsOf))].map((form) => Buffer.from(form));
  }

  /** Masks a header, in which each character is one byte. */
  text(text: string): string {
    const masked = Buffer.from(text, 'latin1');
    this.#mask(Buffer.from(masked), masked);
    return masked.toString('latin1');
  }

  /**
   * Masks a body. The end of an unfinished line is buffered, because a secret may have begun there. The
   * amount that is buffered does not depend on whether a secret has begun, or a command could use it to guess
   * the secret letter by letter.
   */
  stream(): Transform {
    const maxBuffered = Math.max(1, ...this.#forms.map(({ length }) => length)) - 1;
    let seen = Buffer.of();
    let masked = Buffer.of();
    return new Transform({
      transform: (chunk: Buffer, _, done) => {
        seen = Buffer.concat([seen, chunk]);
        masked = Buffer.concat([masked, chunk]);
        this.#mask(seen, masked);
        const safe = Math.max(seen.length - maxBuffered, seen.lastIndexOf(NEWLINE) + 1);
        const ready = masked.subarray(0, safe);
        [seen, masked] = [seen.subarray(safe), masked.subarray(safe)];
        done(null, safe ? ready : undefined);
      },
      flush: (done) => done(null, masked),
    });
  }

  #mask(seen: Buffer, masked: Buffer): void {
    for (const form of this.#forms) {
      for (let at = seen.indexOf(form); at !== -1; at = seen.indexOf(form, at + 1)) {
        masked.fill(STAR, at, at + form.length);
      }
    }
  }
}

/** Lists the encodings in which a server might echo a secret. */
function formsOf(secret: string): string[] {
  const json = JSON.stringify(secret).slice(1, -1);
  const inUrl = encodeURIComponent(secret);
  // A secret has a different Base64 form at each of three offsets. Only the characters that depend on the
  // secret alone are kept.
  const base64 = [0, 1, 2].flatMap((offset) => {
    const bytes = Buffer.from(' '.repeat(offset) + secret);
    const [from, to] = [Math.ceil((offset * 4) / 3), Math.floor((bytes.length * 4) / 3)];
    return [bytes.toString('base64').slice(from, to), bytes.toString('base64url').slice(from, to)];
  });
  const lowerEscapes = inUrl.replace(/%../g, (code) => code.toLowerCase());
  return [
    secret,
    json,
    json.replaceAll('/', '\\/'),
    inUrl,
    inUrl.replaceAll('%2F', '/'),
    lowerEscapes,
    ...base64,
  ];
}
