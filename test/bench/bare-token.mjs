// The least that a token endpoint can do: verify one signature and sign one JWT. No digest check, database or log.
import { createPublicKey, generateKeyPairSync, randomUUID, sign, verify } from 'node:crypto';
import { createServer } from 'node:http';
import { promisify } from 'node:util';

const { port, origin, jwk, threads } = JSON.parse(process.argv[2]);
const callerKey = createPublicKey({ key: jwk, format: 'jwk' });
const { publicKey, privateKey } = generateKeyPairSync('ed25519');
const keySet = { keys: [publicKey.export({ format: 'jwk' })] };
// With a callback, these run on the thread pool.
const [verifyBytes, signBytes] = threads ? [promisify(verify), promisify(sign)] : [verify, sign];
const encode = (part) => Buffer.from(JSON.stringify(part)).toString('base64url');
const header = encode({ typ: 'at+jwt', alg: 'EdDSA' });

async function answer({ method, url, headers }, body) {
  if (method === 'GET') return [200, keySet];
  const base = `"@method": ${method}
"@target-uri": ${origin}${url}
"content-digest": ${headers['content-digest']}
"content-length": ${headers['content-length']}
"date": ${headers.date}
"@signature-params": ${headers['signature-input'].slice('ocm='.length)}`;
  const signature = Buffer.from(headers.signature.split(':')[1], 'base64');
  if (!(await verifyBytes(null, Buffer.from(base), callerKey, signature))) return [401, { error: 'invalid_client' }];
  const iat = Math.floor(Date.now() / 1000);
  const aud = new URLSearchParams(body).get('client_id');
  const text = `${header}.${encode({ iss: origin, sub: 'alice', aud, iat, exp: iat + 3600, jti: randomUUID() })}`;
  const access_token = `${text}.${(await signBytes(null, Buffer.from(text), privateKey)).toString('base64url')}`;
  return [200, { access_token, token_type: 'Bearer', expires_in: 3600 }];
}

createServer((request, response) => {
  let body = '';
  request.on('data', (chunk) => {
    body += chunk;
  });
  request.on('end', async () => {
    const [status, content] = await answer(request, body);
    const text = JSON.stringify(content);
    response.writeHead(status, { 'content-type': 'application/json', 'content-length': text.length }).end(text);
  });
}).listen(port, '127.0.0.1', () => console.error('the bare server is serving'));
