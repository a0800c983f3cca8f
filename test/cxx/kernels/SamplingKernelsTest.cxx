#include "KernelTest.h"
#include "Trilinear.h"
#include "kernels/Interpolation.h"
#include "kernels/Lanes.h"
#include "kernels/Rows.h"
#include <numeric>

namespace
{
using namespace itk::brainwarp::kernels;
using SamplingKernels = KernelTest;
const VolumeShape Shape{ Trilinear::Size, { 1, Trilinear::Row, Trilinear::Slice } };

TEST_P(SamplingKernels, WeightedSumAddsAnyNumberOfRows)
{
  const auto values = Random(Padded + 9, -1, 1);
  const auto weights = Random(9, -1, 1);
  std::vector<const float *> rows;
  for (int count = 1; count <= 9; ++count)
  {
    rows.push_back(&values[count - 1]);
    std::vector<float> out(Padded);
    WeightedSum(rows.data(), weights.data(), count, out.data(), N);
    for (int i = 0; i < N; ++i)
    {
      double expected = 0;
      for (int t = 0; t < count; ++t)
      {
        expected += weights[t] * values[i + t];
      }
      EXPECT_NEAR(out[i], expected, 1e-5);
    }
  }
}

TEST_P(SamplingKernels, ProductsAndMomentsMatchPlainLoops)
{
  const auto in = Random(64, -1, 1);
  const auto weights = Random(std::size_t{ 2 } * RoundUp(N), -1, 1);
  std::vector<int> first(Padded);
  std::generate_n(first.begin(), N, [i = 0]() mutable { return 7 * i++ % 50; });
  std::vector<float> out(Padded);
  BandedProduct(in.data(), first.data(), weights.data(), 2, out.data(), N);
  std::array<double, 2> moments{};
  for (int i = 0; i < N; ++i)
  {
    EXPECT_NEAR(out[i], weights[i] * in[first[i]] + weights[RoundUp(N) + i] * in[first[i] + 1], 1e-6);
    moments = { moments[0] + in[i], moments[1] + i * double{ in[i] } };
  }
  EXPECT_NEAR(DotProduct(in.data(), weights.data(), N),
              std::inner_product(in.begin(), in.begin() + N, weights.begin(), 0.0), 1e-5);
  EXPECT_NEAR(Moments(in.data(), N)[0], moments[0], 1e-5);
  EXPECT_NEAR(Moments(in.data(), N)[1], moments[1], 1e-4);
}

TEST_P(SamplingKernels, WarpRowGivesValueGradientAndWeightInsideAndOutside)
{
  const auto image = Random(Trilinear::Count, 0, 1);
  auto mask = Random(Trilinear::Count, 0, 1);
  std::transform(mask.begin(), mask.end(), mask.begin(), [](float value) { return value > 0.2F ? 1 : 0; });
  const auto sampleWeight = Random(Padded, 1, 2);
  auto u = RandomVectors(Padded, 1.5);
  auto gradient = RandomVectors(Padded, 1);
  std::vector<float> value(Padded);
  std::vector<float> weight(Padded);
  const auto from = u.At();
  const auto to = gradient.At();
  const WarpJob job{ Shape,
                     image.data(),
                     mask.data(),
                     { -1.2F, 1, 0.5F },
                     { 1.1F, 0.15F, 0.1F },
                     { { { 1, 0.2F, 0 }, { -0.1F, 0.9F, 0.3F }, { 0, 0.1F, -0.8F } } },
                     from.data(),
                     sampleWeight.data(),
                     value.data(),
                     weight.data(),
                     to.data() };
  const double total = WarpRow(job, N);

  double expectedTotal = 0;
  int outside = 0;
  for (int i = 0; i < N; ++i)
  {
    Position p{};
    bool inside = true;
    for (int r = 0; r < 3; ++r)
    {
      p[r] = job.start[r] + i * double{ job.step[r] } + job.matrix[r][0] * u[0][i] + job.matrix[r][1] * u[1][i] +
             job.matrix[r][2] * u[2][i];
      inside = inside && p[r] >= -0.5 && p[r] < Trilinear::Size[r] - 0.5;
    }
    const double expected =
      inside ? sampleWeight[i] * Trilinear::At(mask, { std::round(p[0]), std::round(p[1]), std::round(p[2]) }) : 0;
    EXPECT_NEAR(weight[i], expected, 1e-6);
    expectedTotal += expected;
    outside += inside ? 0 : 1;
    for (int c = 0; c < 3 && expected > 0; ++c)
    {
      EXPECT_NEAR(value[i], Trilinear::At(image, p), 1e-5);
      const auto term = [&](int r) { return job.matrix[r][c] * Trilinear::Slope(image, p, r); };
      EXPECT_NEAR(gradient[c][i], term(0) + term(1) + term(2), 1e-4);
    }
  }
  EXPECT_NEAR(total, expectedTotal, 1e-4);
  EXPECT_TRUE(outside > 0 && outside < N / 2);
}

TEST_P(SamplingKernels, InvertRowFindsThePointThatTheFieldBringsToEachNode)
{
  auto field = RandomVectors(Trilinear::Count, 0.2F);
  auto inverse = RandomVectors(Padded, 0.5F);
  std::vector<float> residual(Padded);
  const auto rows = inverse.At();
  InvertRow({ Shape,
              { field[0].data(), field[1].data(), field[2].data() },
              { 0, 2, 1 },
              { 1, 0, 0 },
              1e-8F,
              rows.data(),
              rows.data(),
              residual.data() },
            N);
  for (int i = 0; i < N; ++i)
  {
    EXPECT_LE(residual[i], 1e-8F);
    const Position source{ i + double{ inverse[0][i] }, 2.0 + inverse[1][i], 1.0 + inverse[2][i] };
    for (int c = 0; c < 3; ++c)
    {
      EXPECT_NEAR(inverse[c][i] + Trilinear::At(field[c], source), 0, 2e-4);
    }
  }
}

ON_EACH_INSTRUCTION_SET(SamplingKernels);
} // namespace
