// Appends a video and an audio file to Media Source Extensions, a box at a time,
// and plays them to the end. The page's server has both, and a ClearKey licence.
//
//   node mse.mjs NODE_MODULES URL SCHEME SCREENSHOT
import { patience, report } from './chromium.mjs';

const [modules, url, scheme, screenshot] = process.argv.slice(2);

async function play([scheme, patience]) {
  const video = document.querySelector('video');
  const typeOf = async (name) => (await fetch(name, { method: 'HEAD' })).headers.get('Content-Type');
  const types = { video: await typeOf('video'), audio: await typeOf('audio') };
  const next = (target, name) => new Promise((resolve, reject) => {
    target.addEventListener(name, resolve, { once: true });
    target.addEventListener('error', () => reject(new Error(`an error came before ${name}`)), { once: true });
    setTimeout(() => reject(new Error(`${name} never came`)), patience);
  });

  let keySystem;
  if (scheme !== 'clear') {
    const access = await navigator.requestMediaKeySystemAccess('org.w3.clearkey', [{
      initDataTypes: ['cenc'],
      videoCapabilities: [{ contentType: types.video, encryptionScheme: scheme }],
      audioCapabilities: [{ contentType: types.audio, encryptionScheme: scheme }],
    }]);
    await video.setMediaKeys(await access.createMediaKeys());
    video.onencrypted = ({ initDataType, initData }) => {
      keySystem = access.keySystem;
      const session = video.mediaKeys.createSession();
      session.onmessage = async ({ message }) =>
        session.update(await (await fetch('license', { method: 'POST', body: message })).arrayBuffer());
      session.generateRequest(initDataType, initData);
    };
  }

  try {
    const source = new MediaSource();
    video.src = URL.createObjectURL(source);
    await next(source, 'sourceopen');
    for (const [name, buffer] of Object.entries(types).map(([name, type]) => [name, source.addSourceBuffer(type)])) {
      const data = await (await fetch(name)).arrayBuffer();
      for (let at = 0, size; at < data.byteLength; at += size) {
        size = new DataView(data).getUint32(at);
        buffer.appendBuffer(data.slice(at, at + size));
        await next(buffer, 'updateend');
      }
    }
    source.endOfStream();
    await Promise.all([video.play(), next(video, 'ended')]);
    return { status: 'Playing', keySystem };
  } catch (error) {
    return { status: `Error: ${error.message}` };
  }
}

await report(modules, url, async (page) => {
  await page.setContent('<video width="640"></video>');
  const result = await page.evaluate(play, [scheme, patience]);
  await page.locator('video').screenshot({ path: screenshot });
  return result;
});
