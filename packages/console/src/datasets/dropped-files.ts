import { useEffect, useState } from 'preact/hooks';

/** Returns whether files are being held over the page. */
export function useDroppedFiles(onDrop: (files: File[]) => void): boolean {
  const [depth, setDepth] = useState(0);
  useEffect(() => {
    const on = (type: 'dragenter' | 'dragover' | 'dragleave' | 'drop', handle?: (files: File[]) => void): void => {
      const listener = (event: DragEvent): void => {
        if (!event.dataTransfer?.types.includes('Files')) return;
        event.preventDefault();
        // The editor would paste the file's text.
        event.stopPropagation();
        handle?.([...event.dataTransfer.files]);
      };
      addEventListener(type, listener, { capture: true });
    };
    on('dragenter', () => setDepth((before) => before + 1));
    on('dragleave', () => setDepth((before) => Math.max(0, before - 1)));
    on('dragover');
    on('drop', (files) => {
      setDepth(0);
      onDrop(files);
    });
  }, []);
  return depth > 0;
}
