import { execFile, spawnSync } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { tempFolder } from './resources.js';

export const NO_OPENSSL = 'the openssl command is needed to make certificates';
export const hasOpenssl = () => spawnSync('openssl', ['version']).status === 0;

const CONFIG = `[req]
distinguished_name = name
[name]
[authority]
basicConstraints = critical, CA:true
keyUsage = keyCertSign
[server]
subjectAltName = DNS:localhost
`;

/** The paths of a new private CA, and of a certificate for localhost that it has signed. */
export async function makeCertificates() {
  const cwd = await tempFolder();
  const openssl = (line) => promisify(execFile)('openssl', line.split(' '), { cwd });
  await writeFile(join(cwd, 'config'), CONFIG);
  for (const name of ['ca', 'server']) await openssl(`ecparam -genkey -noout -name prime256v1 -out ${name}.key`);
  await openssl('req -config config -x509 -extensions authority -days 2 -subj /CN=test-ca -key ca.key -out ca.pem');
  await openssl('req -config config -new -subj /CN=localhost -key server.key -out server.csr');
  await openssl(
    'x509 -req -in server.csr -CA ca.pem -CAkey ca.key -set_serial 1 -days 2 -extfile config -extensions server -out server.pem',
  );
  const [ca, caKey, cert, key] = ['ca.pem', 'ca.key', 'server.pem', 'server.key'].map((name) => join(cwd, name));
  return { ca, caKey, cert, key };
}
