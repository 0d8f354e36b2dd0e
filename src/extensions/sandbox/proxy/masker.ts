import { Transform } from 'node:stream';

const STAR = 0x2a;
const NEWLINE = 0x0a;

/** Overwrites secrets with as many asterisks, which keeps every length that a protocol has announced. */
export class Masker {
  readonly #forms: Buffer[];

  /** @param secrets Printable ASCII. */
  constructor(secrets: readonly string[]) {
    this.#forms = [...new Set(secrets.flatMap(formsOf))].map((form) => Buffer.from(form));
  }

  /** For a header, whose characters are bytes. */
  text(text: string): string {
    const masked = Buffer.from(text, 'latin1');
    this.#mask(Buffer.from(masked), masked);
    return masked.toString('latin1');
  }

  /**
   * Holds back the end of an unfinished line, where a secret may have begun. How much it holds does not depend
   * on whether one has, or a command could learn a secret from that, letter by letter.
   */
  stream(): Transform {
    const reach = Math.max(1, ...this.#forms.map(({ length }) => length)) - 1;
    let seen = Buffer.of();
    let masked = Buffer.of();
    return new Transform({
      transform: (chunk: Buffer, _, done) => {
        seen = Buffer.concat([seen, chunk]);
        masked = Buffer.concat([masked, chunk]);
        this.#mask(seen, masked);
        const safe = Math.max(seen.length - reach, seen.lastIndexOf(NEWLINE) + 1);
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

function formsOf(secret: string): string[] {
  const json = JSON.stringify(secret).slice(1, -1);
  const inUrl = encodeURIComponent(secret);
  // Base64 looks different at each of three offsets. These are the letters that depend on the secret alone.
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
