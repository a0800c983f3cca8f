#include "KernelTest.h"
#include "Trilinear.h"
#include "kernels/Deformation.h"
#include <vnl/vnl_det.h>

namespace
{
using namespace itk::brainwarp::kernels;
using Matrix = vnl_matrix_fixed<double, 3, 3>;

constexpr Elasticity Anisotropic{ { { { 1, 2, 3 }, { 0.5F, 1, 4 }, { 2, 0.3F, 1 } } }, 0.05F };

/** J + 1/J - 2, which goes on as a straight line near a fold. */
double VolumeTerm(const Matrix & gradient)
{
  const double j = vnl_det(gradient + Matrix().set_identity());
  const double held = std::max<double>(j, SmallestElasticJacobian);
  return held + 1 / held - 2 + (1 - 1 / (held * held)) * (j - held);
}

class DeformationKernels : public KernelTest
{
protected:
  /** The row starts at node (1, 1, 1). */
  static constexpr std::ptrdiff_t Start = 1 + Trilinear::Row + Trilinear::Slice;

  FieldRow Row() { return { { &u[0][Start], &u[1][Start], &u[2][Start] }, Trilinear::Row, Trilinear::Slice, N }; }

  /** du_c/dx_d at a place t in [0, 1]^3 of cell i. */
  Matrix Gradient(int i, const Position & t)
  {
    Matrix gradient;
    for (int k = 0; k < 9; ++k)
    {
      gradient(k / 3, k % 3) =
        Trilinear::Slope(u[k / 3], { 1 + i + t[0], 1 + t[1], 1 + t[2] }, k % 3, t[k % 3] > 0.5 ? -0.5 : 0.5);
    }
    return gradient;
  }

  double Determinant(int i, const Position & t) { return vnl_det(Gradient(i, t) + Matrix().set_identity()); }

  void ExpectEnergyAndGradient(const Elasticity & elasticity);

  Vectors u = RandomVectors(Trilinear::Count, 0.55F);
};

void DeformationKernels::ExpectEnergyAndGradient(const Elasticity & elasticity)
{
  const auto energy = [&](int first, int last) {
    double sum = 0;
    for (int k = 2 * std::max(first, 0); k < 2 * std::min(last, N); ++k)
    {
      const Position corner{ 1.0 * (k % 2), 1.0 * (k % 2), 1.0 * (k % 2) };
      const Matrix gradient = Gradient(k / 2, corner);
      double density = elasticity.volume * VolumeTerm(gradient);
      density += elasticity.withOpposite ? elasticity.volume * VolumeTerm(-gradient) : 0;
      for (int e = 0; e < 9; ++e)
      {
        density += elasticity.stretch[e % 3][e / 3] * std::pow(gradient(e / 3, e % 3), 2);
      }
      sum += (elasticity.stiffness == nullptr ? 1 : elasticity.stiffness[k / 2]) * density / 4;
    }
    return sum;
  };
  Vectors force = RandomVectors(Trilinear::Count, 1);
  Vectors before = force;
  std::vector<float> scratch(HyperelasticScratch(N));
  EXPECT_NEAR(HyperelasticEnergy(Row(), elasticity, force.At(Start).data(), scratch.data()), energy(0, N), 1e-3);
  for (int k = 0; k < 4 * (N + 2); ++k)
  {
    const int i = k / 4;
    const std::ptrdiff_t node = Start + i + (k & 1) * Trilinear::Row + (k >> 1 & 1) * Trilinear::Slice;
    float & value = u[k % 3][node];
    const float kept = value;
    value = kept + 1.0F / 8192;
    const double above = energy(i - 1, i + 1);
    value = kept - 1.0F / 8192;
    const double slope = (above - energy(i - 1, i + 1)) * 4096;
    value = kept;
    EXPECT_NEAR(force[k % 3][node] - before[k % 3][node], slope, 5e-3);
  }
}

TEST_P(DeformationKernels, HyperelasticEnergyAndItsGradient) { ExpectEnergyAndGradient(Anisotropic); }

TEST_P(DeformationKernels, HyperelasticEnergyOfBothHalvesWithAStiffness)
{
  const std::vector<float> stiffness = Random(Padded, 0, 1);
  Elasticity elasticity = Anisotropic;
  elasticity.withOpposite = true;
  elasticity.stiffness = stiffness.data();
  ExpectEnergyAndGradient(elasticity);
}

TEST_P(DeformationKernels, AddStepLeavesThePaddingAlone)
{
  Vectors step = RandomVectors(Padded, 1);
  Vectors before = u;
  AddStep(step.At().data(), u.At(Start).data(), N);
  for (int k = 0; k < 3 * Padded; ++k)
  {
    const int i = k / 3;
    EXPECT_EQ(u[k % 3][Start + i], before[k % 3][Start + i] + (i < N ? step[k % 3][i] : 0));
  }
}

TEST_P(DeformationKernels, JacobianBoundIsTheLeastBernsteinCoefficient)
{
  std::vector<float> bounds(Padded);
  const float least = JacobianBounds(Row(), bounds.data());
  EXPECT_EQ(least, *std::min_element(bounds.begin(), bounds.begin() + N));
  for (int i = 0; i < N; ++i)
  {
    // A quadratic's middle coefficient is 2 f(1/2) - (f(0) + f(1)) / 2.
    std::array<double, 27> values{};
    for (int k = 0; k < 27; ++k)
    {
      const std::array<int, 3> halves{ k % 3, k / 3 % 3, k / 9 };
      values[k] = Determinant(i, { halves[0] / 2.0, halves[1] / 2.0, halves[2] / 2.0 });
    }
    for (const int stride : { 1, 3, 9 })
    {
      for (int k = 0; k < 27; ++k)
      {
        values[k] = k / stride % 3 == 1 ? 2 * values[k] - (values[k - stride] + values[k + stride]) / 2 : values[k];
      }
    }
    EXPECT_NEAR(bounds[i], *std::min_element(values.begin(), values.end()), 1e-5);
    EXPECT_LE(bounds[i], Determinant(i, { 0.2, 0.9, 0.4 }));
  }
}

TEST_P(DeformationKernels, ComposeAndPullThroughJacobian)
{
  Vectors v = RandomVectors(Padded, 1.2F);
  Vectors out = v;
  Vectors force = v;
  Compose(Row(), v.At().data(), out.At().data());
  PullThroughJacobian(Row(), 2, force.At().data());
  for (int k = 0; k < 3 * N; ++k)
  {
    const int i = k / 3;
    const auto step = [&](int c) { return std::clamp<double>(v[c][i], -1, 1); };
    EXPECT_NEAR(out[k % 3][i], step(k % 3) + Trilinear::At(u[k % 3], { 1 + i + step(0), 1 + step(1), 1 + step(2) }),
                1e-5);
    Position behind{ 1.0 + i, 1, 1 };
    behind[k % 3] -= 1;
    const auto term = [&](int c) { return v[c][i] * Trilinear::Slope(u[c], behind, k % 3, 2); };
    EXPECT_NEAR(force[k % 3][i], 2 * (v[k % 3][i] + term(0) + term(1) + term(2)), 1e-5);
  }
}

TEST_P(DeformationKernels, Adam)
{
  Vectors gradient = RandomVectors(Padded, 1);
  Vectors first = RandomVectors(Padded, 1);
  std::vector<float> second = Random(Padded, 0, 1);
  Vectors step = gradient;
  Vectors newFirst = first;
  std::vector<float> newSecond = second;
  Adam({ 0.8F, 0.95F, 0.6F, 3, 0.05F }, step.At().data(), newFirst.At().data(), newSecond.data(), N);
  for (int k = 0; k < 3 * N; ++k)
  {
    const int i = k / 3;
    const double mean = 0.8 * first[k % 3][i] + 0.2 * gradient[k % 3][i];
    const double square =
      0.95 * second[i] + 0.05 * std::pow(std::hypot(gradient[0][i], gradient[1][i], gradient[2][i]), 2);
    EXPECT_NEAR(newFirst[k % 3][i], mean, 1e-6);
    EXPECT_NEAR(newSecond[i], square, 1e-6);
    EXPECT_NEAR(step[k % 3][i], -0.6 * mean / (std::sqrt(3 * square) + 0.05), 1e-5);
  }
}

ON_EACH_INSTRUCTION_SET(DeformationKernels);
} // namespace
