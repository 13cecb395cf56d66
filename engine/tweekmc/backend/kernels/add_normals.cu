// Clean records plus white Gaussian noise: the device form of `random.add_normals`.
// One thread makes one Philox block, which is eight samples.

typedef unsigned long long word;

__device__ inline void philox(word counter, word key0, word key1, word* out) {
    word x0 = counter, x1 = 0, x2 = 0, x3 = 0;
    for (int round = 0; round < 10; ++round) {
        const word high0 = __umul64hi(0xD2E7470EE14C6C93ULL, x0), low0 = 0xD2E7470EE14C6C93ULL * x0;
        const word high1 = __umul64hi(0xCA5A826395121157ULL, x2), low1 = 0xCA5A826395121157ULL * x2;
        x0 = high1 ^ x1 ^ key0;
        x1 = low1;
        x2 = high0 ^ x3 ^ key1;
        x3 = low0;
        key0 += 0x9E3779B97F4A7C15ULL;
        key1 += 0xBB67AE8584CAA73BULL;
    }
    out[0] = x0;
    out[1] = x1;
    out[2] = x2;
    out[3] = x3;
}

// `rows` holds, for each record: the two key words, the realisation's number and its row of `clean`.
extern "C" __global__ void add_normals(const float* clean, const float* sigma, const word* rows,
                                       int count, int samples, float* records) {
    const int blocks = (samples + 7) / 8;
    const long long thread = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (thread >= (long long)count * blocks) return;
    const long long record = thread / blocks;
    const int block = (int)(thread % blocks);
    const word* row = rows + 4 * record;
    const float* signal = clean + row[3] * samples;
    float* out = records + record * samples;

    word bits[4];
    philox(row[2] * blocks + block + 1, row[0], row[1], bits);
    const float unit = 1.0f / 2147483648.0f;
    for (int pair = 0; pair < 4; ++pair) {
        const float low = (float)(int)((bits[pair] & 0xFFFFFFFFULL) >> 1);
        const float high = (float)(int)(bits[pair] >> 33);
        const float radius = sqrtf(-2.0f * logf((low + 0.5f) * unit)) * sigma[record];
        float sine, cosine;
        sincosf(high * (6.28318530717958648f * unit), &sine, &cosine);
        const int at = 8 * block + 2 * pair;
        if (at < samples) out[at] = signal[at] + radius * cosine;
        if (at + 1 < samples) out[at + 1] = signal[at + 1] + radius * sine;
    }
}
