import { expect, test } from 'vitest';
import { isPublicAddress } from '../../src/files/addresses.js';
import { checkDownloadOptions, mayBePrivate } from '../../src/files/download-options.js';

test('only addresses on the open internet are public', () => {
  const open = ['8.8.8.8', '172.32.0.1', '2606:4700::1111', '64:ff9b::808:808'];
  const closed = [
    ...['0.0.0.0', '127.9.9.9', '10.0.0.1', '172.31.0.1', '192.168.0.1', '169.254.169.254', '100.64.0.1'],
    ...['168.63.129.16', '192.0.0.192', '198.18.0.1', '224.0.0.1', '240.0.0.1', '255.255.255.255'],
    ...[
      '::',
      '::1',
      '::7f00:1',
      '::ffff:127.0.0.1',
      '::ffff:a00:1',
      'fe80::1%eth0',
      'fec0::1',
      'fd00:ec2::254',
    ],
    ...[
      'ff02::1',
      '64:ff9b::a00:1',
      '64:ff9b:1::1',
      '2002:7f00:1::',
      '2001::1',
      '2001:db8::1',
      'example.com',
      '',
    ],
  ];
  expect([...open, ...closed].filter(isPublicAddress)).toEqual(open);
});

test.each([
  ['Files.Internal', 'http://files.internal:9000/a', true],
  ['files.internal', 'http://files.internal.example.com/a', false],
  ['files.internal', 'http://files.internal@example.com/a', false],
  ['files.internal:80', 'http://files.internal/a', true],
  ['files.internal:80', 'https://files.internal/a', false],
  ['::1', 'http://[0:0::1]:81/a', true],
])('allowing %s, and given %s: %s', (host, url, allowed) => {
  expect(mayBePrivate(new URL(url), { allowPrivate: [host] })).toBe(allowed);
});

test.each([
  [{ maxBytes: 0 }, /maxBytes must be/],
  [{ timeout: 'soon' }, /timeout must be/],
  [{ allowPrivate: 'false' }, /a boolean or a list/],
  [{ allowPrivate: ['a', '10.0.0.0/8'] }, /host 2 .* a name or an address/],
  [{ allowPrivate: ['*.internal'] }, /a name or an address/],
])('the options %j are refused', (options, message) => {
  expect(() => checkDownloadOptions(options as never)).toThrow(message);
});
