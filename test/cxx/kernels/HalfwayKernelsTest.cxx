#include "KernelTest.h"
#include "kernels/Halfway.h"

namespace
{
using namespace itk::brainwarp::kernels;

class HalfwayKernels : public KernelTest
{
protected:
  static constexpr float Floor = 0.01F;
  static constexpr int SamplesPerWindow = 5;

  using Rows = std::vector<std::vector<float>>;

  Rows RandomRows(int count, float low, float high)
  {
    Rows rows;
    std::generate_n(std::back_inserter(rows), count, [&] { return Random(Padded, low, high); });
    return rows;
  }

  static std::vector<float *> PointersTo(Rows & rows)
  {
    std::vector<float *> pointers;
    for (std::vector<float> & row : rows)
    {
      pointers.push_back(row.data());
    }
    return pointers;
  }

  /** Zero in the padding, and at one sample. */
  std::vector<float> RandomWeights()
  {
    std::vector<float> weights = Random(N, 0.2F, 1);
    weights[3] = 0;
    weights.resize(Padded);
    return weights;
  }

  /** Window i holds sample i of each of these rows. */
  Rows weights = RandomRows(SamplesPerWindow, 0.2F, 1);
  Rows fixed = RandomRows(SamplesPerWindow, 0, 1);
  Rows warped = RandomRows(SamplesPerWindow, 0, 1);

  /** With the first sample's values changed by these amounts. */
  std::array<double, WindowMoments> Moments(int i, double fixedChange = 0, double warpedChange = 0) const
  {
    std::array<double, WindowMoments> sums{};
    for (int s = 0; s < SamplesPerWindow; ++s)
    {
      const double f = fixed[s][i] + (s == 0 ? fixedChange : 0);
      const double m = warped[s][i] + (s == 0 ? warpedChange : 0);
      const std::array<double, WindowMoments> terms{ 1, f, m, f * f, m * m, f * m };
      for (int k = 0; k < WindowMoments; ++k)
      {
        sums[k] += weights[s][i] * terms[k];
      }
    }
    return sums;
  }

  double SquaredCorrelation(int i, double fixedChange = 0, double warpedChange = 0) const
  {
    const auto [w, f, m, ff, mm, fm] = Moments(i, fixedChange, warpedChange);
    const double covariance = fm / w - f * m / (w * w);
    return covariance * covariance / ((ff / w - f * f / (w * w) + Floor) * (mm / w - m * m / (w * w) + Floor));
  }
};

TEST_P(HalfwayKernels, CoefficientsGiveTheSlopesOfTheCorrelationByBothImages)
{
  const std::vector<float> centreWeight = RandomWeights();
  Rows sums(WindowMoments, std::vector<float>(Padded));
  double expected = 0;
  for (int i = 0; i < N; ++i)
  {
    for (int k = 0; k < WindowMoments; ++k)
    {
      sums[k][i] = static_cast<float>(Moments(i)[k]);
    }
    expected += centreWeight[i] * SquaredCorrelation(i);
  }
  Rows c = RandomRows(HalfwayCoefficients, -1, 1);
  EXPECT_NEAR(HalfwayCorrelations(PointersTo(sums).data(), centreWeight.data(), Floor, PointersTo(c).data(), N),
              expected, 1e-4);

  constexpr double Step = 1e-6;
  for (int i = 0; i < N; ++i)
  {
    const double byFixed = (SquaredCorrelation(i, Step, 0) - SquaredCorrelation(i, -Step, 0)) / (2 * Step);
    const double byWarped = (SquaredCorrelation(i, 0, Step) - SquaredCorrelation(i, 0, -Step)) / (2 * Step);
    const float f = fixed[0][i];
    const float m = warped[0][i];
    EXPECT_NEAR(weights[0][i] * (c[0][i] * f - c[1][i] * m - c[2][i]), centreWeight[i] * byWarped, 1e-4);
    EXPECT_NEAR(weights[0][i] * (c[0][i] * m - c[3][i] * f - c[4][i]), centreWeight[i] * byFixed, 1e-4);
  }
}

TEST_P(HalfwayKernels, ForceAddsThePullOfBothImagesWithOrWithoutCorrelation)
{
  const std::vector<float> weight = RandomWeights();
  Rows c = RandomRows(HalfwayCoefficients, -1, 1);
  const std::vector<float *> sums = PointersTo(c);
  Vectors fixedGradient = RandomVectors(Padded, 1);
  Vectors movingGradient = RandomVectors(Padded, 1);
  for (const float scale : { 0.0F, 0.7F })
  {
    Vectors before = RandomVectors(Padded, 1);
    Vectors force = before;
    AddHalfwayForce({ { fixed[0].data(), warped[0].data(), weight.data(), N },
                      scale == 0 ? nullptr : sums.data(),
                      scale,
                      { -2, 3, 0.5F },
                      0.4F,
                      fixedGradient.At().data(),
                      movingGradient.At().data(),
                      force.At().data() });
    for (int i = 0; i < Padded; ++i)
    {
      const double f = fixed[0][i];
      const double m = warped[0][i];
      const double pull = 2 * 0.4 * (-2 * f + 3 * m + 0.5);
      const double byFixed = -2 * pull - scale * (c[0][i] * m - c[3][i] * f - c[4][i]);
      const double byWarped = 3 * pull - scale * (c[0][i] * f - c[1][i] * m - c[2][i]);
      for (int d = 0; d < 3; ++d)
      {
        const double expected = weight[i] * (byFixed * fixedGradient[d][i] + byWarped * movingGradient[d][i]);
        EXPECT_NEAR(force[d][i] - before[d][i], expected, 1e-5);
      }
    }
  }
}

ON_EACH_INSTRUCTION_SET(HalfwayKernels);
} // namespace
