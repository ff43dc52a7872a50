const POLL_MS = 1000;
const NO_SERVER = "The server cannot be reached";

/** The names of this browser's uploads. Each is stored by itself, so that two tabs lose none. */
for (const name of Object.keys(localStorage).sort((a, b) => localStorage[a] - localStorage[b])) {
  if (name.startsWith("uploads/")) follow(addRow(name));
}

const picker = document.querySelector("input");
picker.addEventListener("change", () => {
  for (const file of picker.files) send(file);
  picker.value = "";
});

/** Names and causes are set as text, never as HTML. */
function addRow(name) {
  const item = document.querySelector("template").content.firstElementChild.cloneNode(true);
  const [label, progress, state, link] = item.children;
  const query = new URLSearchParams({ name });
  label.textContent = name.split("/").at(-1);
  progress.ariaLabel = `Progress of ${label.textContent}`;
  link.ariaLabel = `Download ${label.textContent}`;
  link.href = `download?${query}`;
  document.querySelector("ul").append(item);

  function show(text, { isProblem = false } = {}) {
    // A screen reader would say the same words again.
    if (state.textContent !== text) state.textContent = text;
    item.classList.toggle("problem", isProblem);
  }
  const row = { name, query, progress, link, show };
  link.addEventListener("click", (event) => event.isTrusted && download(event, row));
  return row;
}

async function send(file) {
  const row = addRow(`uploads/${crypto.randomUUID()}/${file.name}`);
  localStorage[row.name] = Date.now();
  row.show("Uploading");
  const { status, response } = await upload(row, file);
  if (status < 400) return follow(row, { hasArrived: status === 200 });
  // After a failure on the server's side, the file may have arrived even so.
  if (status >= 500) return follow(row, { cause: response?.cause });
  end(row, `Not uploaded: ${response?.cause ?? `status ${status}`}`);
}

/** `fetch` cannot report an upload's progress. The status is 0 if there was no answer. */
function upload({ query, progress }, file) {
  return new Promise((resolve) => {
    const request = new XMLHttpRequest();
    request.upload.onprogress = ({ loaded, total }) => progress.setAttribute("value", loaded / total);
    request.onloadend = () => resolve(request);
    request.responseType = "json";
    request.open("PUT", `upload?${query}`);
    request.send(file);
  });
}

/** Asks until the upload's fate is known. A failed request says nothing about the upload. */
async function follow(row, { hasArrived = false, cause: whyNotUploaded } = {}) {
  row.progress.removeAttribute("value");
  for (; ; await new Promise((resolve) => setTimeout(resolve, POLL_MS))) {
    const { state, cause, problem } = await ask(`status?${row.query}`);
    hasArrived ||= state === "pending";
    if (problem) {
      const known = hasArrived ? "Your file has arrived, and is safe" : "It is not known whether your file has arrived";
      row.show(`${problem}. ${known}. Leave this page open, and it will try again.`, { isProblem: true });
    } else if (state === "pending") {
      row.show("Encrypting");
    } else if (state === "done") {
      row.show("Encrypted");
      row.link.hidden = false;
      return row.progress.remove();
    } else if (state === "none") {
      return end(row, `Not stored${whyNotUploaded ? `: ${whyNotUploaded}` : ""}. Choose the file again.`);
    } else {
      row.show(`Failed: ${cause}`, { isProblem: true });
      return row.progress.remove();
    }
  }
}

/** For a file that is not stored, which a reload need not show again. */
function end(row, text) {
  row.show(text, { isProblem: true });
  row.progress.remove();
  localStorage.removeItem(row.name);
}

/** A browser would not say why a download fails, so this asks for one byte before. */
async function download(event, row) {
  event.preventDefault();
  const { problem } = await ask(row.link.href, { Range: "bytes=-1" });
  if (problem) return row.show(`Not downloaded. ${problem}. Try again later.`, { isProblem: true });
  row.show("Encrypted");
  row.link.click();
}

async function ask(url, headers) {
  try {
    const response = await fetch(url, { headers, cache: "no-store" });
    if (!response.ok) return { problem: `The server says: ${(await response.json()).cause}` };
    return headers ? {} : await response.json();
  } catch {
    return { problem: NO_SERVER };
  }
}
