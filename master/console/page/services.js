// The services whose volumes coldstore looks after itself.

export const ARCHIVE_PREFIX = 'archive.';
export const GATEWAY_SERVICE = 's3.1';

export const isArchive = service => service.startsWith(ARCHIVE_PREFIX);
export const isManaged = service => isArchive(service) || service === GATEWAY_SERVICE;
