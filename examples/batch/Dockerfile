FROM node:24-slim
COPY dist /opt/bucket-cipher
RUN ln -s /opt/bucket-cipher/cli/main.mjs /usr/local/bin/bucket-cipher
USER node
