// The parts of the symmetric registration, and the filter, at sizes that let the sanitizers see every edge.
#include "../classes/Classes.h"
#include "brainwarp/core/Pyramid.h"
#include "brainwarp/metrics/HalfwayComparison.h"
#include "brainwarp/transforms/Unfolding.h"
#include "itkSymmetricRegistrationFilter.h"
#include "regularizers/HyperelasticEnergy.h"
#include <random>

namespace
{
using namespace itk::brainwarp;

template <typename TImage>
class Halfway : public Classes<TImage>
{
protected:
  static constexpr unsigned int N = TImage::ImageDimension;

  /** About the origin, with cells that are not cubes. */
  static Grid Nodes()
  {
    Grid grid;
    grid.dimension = N;
    grid.size = { 11, 9, N == 3 ? 7 : 1 };
    grid.toPhysical.matrix(1, 1) = 1.3;
    grid.toPhysical.offset = { -5.2, -5.1, N == 3 ? -3.3 : 0 };
    return grid;
  }

  /** visit(x, y, z) */
  template <typename TVisit>
  static void ForEach(const Domain & domain, const TVisit & visit)
  {
    for (const Block & block : domain.GetBlocks())
    {
      domain.ForRowsOf(block, [&](const Row & row) {
        for (int i = 0; i < row.n; ++i)
        {
          visit(row.x + i, row.y, row.z);
        }
      });
    }
  }

  /** Zero on the border. */
  Field RandomField(float size)
  {
    Field field(Nodes());
    for (unsigned int c = 0; c < N; ++c)
    {
      ForEach(inner, [&](int x, int y, int z) {
        field.components[c](x, y, z) = std::uniform_real_distribution(-size, size)(generator);
      });
    }
    return field;
  }

  /** Along the force itself, and along its part at each node with a random weight. */
  template <typename TCost>
  void ExpectGradient(Field & field, const Field & force, const TCost & cost)
  {
    for (const float leastWeight : { 1.0F, 0.0F })
    {
      Field direction(field.grid);
      double expected = 0;
      float largest = 0;
      for (unsigned int c = 0; c < N; ++c)
      {
        ForEach(inner, [&](int x, int y, int z) {
          const float pull = force.components[c](x, y, z);
          const float along = pull * (leastWeight + std::uniform_real_distribution(0.0F, 1 - leastWeight)(generator));
          direction.components[c](x, y, z) = along;
          expected += along * pull;
          largest = std::max(largest, std::abs(along));
        });
      }
      const auto costAfter = [&](float step) {
        for (unsigned int c = 0; c < N; ++c)
        {
          ForEach(inner, [&](int x, int y, int z) {
            field.components[c](x, y, z) += step * direction.components[c](x, y, z);
          });
        }
        return cost();
      };
      const float step = 0.01F / largest;
      const double ahead = costAfter(step);
      const double behind = costAfter(-2 * step);
      costAfter(step);
      EXPECT_NEAR((ahead - behind) / (2 * step) / expected, 1, 0.02);
    }
  }

  /** At the corners of the cells, from the edges that meet there. */
  double LeastDeterminant(const Field & field) const
  {
    double least = 1;
    ForEach(cells, [&](int x, int y, int z) {
      const auto at = [&](int corner) {
        return field.Get(
          field.GetLayout().Offset(x + CornerStep(corner, 0), y + CornerStep(corner, 1), z + CornerStep(corner, 2)));
      };
      for (int corner = 0; corner < 1 << N; ++corner)
      {
        Matrix3 jacobian = Identity3();
        for (unsigned int d = 0; d < N; ++d)
        {
          jacobian.set_column(d, jacobian.get_column(d) + at(corner | 1 << d) - at(corner & ~(1 << d)));
        }
        least = std::min(least, vnl_det(jacobian));
      }
    });
    return least;
  }

  const Domain inner = Domain::Whole(Nodes().size).Trimmed(1, 1, N);
  const Domain cells = Domain::Whole(Nodes().size).Trimmed(0, 1, N);
  std::mt19937 generator{ 1 };
};
TYPED_TEST_SUITE(Halfway, Images, );

TYPED_TEST(Halfway, TheComparisonsForceIsTheGradientOfItsCost)
{
  AffineMap affine;
  affine.matrix(0, 1) = 0.2;
  affine.matrix(1, 1) = -1.1;
  for (const auto & [correlation, difference] : { std::pair(1.0, 0.0), std::pair(0.0, 1.0), std::pair(0.6, 0.1) })
  {
    std::vector<HalfwayChannel> channels;
    channels.push_back({ MaskedImage::Of(*this->fixed), MaskedImage::Of(*this->moving), correlation, difference });
    channels.push_back({ MaskedImage::Of(*this->Pattern(21, 3)), MaskedImage::Of(*this->moving), correlation / 2, 0 });
    const Grid grid = this->Nodes();
    HalfwayComparison comparison(grid, affine, std::move(channels), 1, 1e-3);

    Field half = this->RandomField(0.4F);
    Field force(grid);
    Field unused(grid);
    comparison.Evaluate(half, grid.toPhysical.matrix, 1.0 / static_cast<double>(grid.Count()), force);
    this->ExpectGradient(half, force, [&] { return comparison.Evaluate(half, grid.toPhysical.matrix, 1, unused); });
  }
}

TYPED_TEST(Halfway, TheEnergysForceIsItsGradientAndItIsTheSameForTheInverseMap)
{
  Field half = this->RandomField(0.2F);
  ScalarVolume stiffness(half.grid.size);
  this->ForEach(this->cells,
                [&](int x, int y, int z) { stiffness(x, y, z) = static_cast<float>(1 + (x + y + z) % 3); });
  Field unused(half.grid);
  for (const double shearModulus : { 0.0, 0.3 })
  {
    const auto energy = [&](Field & force) {
      return HalfwayElasticEnergy(half, this->cells, shearModulus, 0.7, stiffness, force);
    };
    Field force(half.grid);
    const double forward = energy(force);
    this->ExpectGradient(half, force, [&] { return energy(unused); });
    Multiply(-Identity3(), Domain::Whole(half.grid.size), half);
    EXPECT_NEAR(energy(unused) / forward, 1, 1e-4);
  }
}

TYPED_TEST(Halfway, UnfoldLeavesNoFoldAndKeepsTheBorder)
{
  for (const float size : { 0.8F, 30.0F })
  {
    Field field = this->RandomField(size);
    ASSERT_LT(this->LeastDeterminant(field), 0);
    const double bound = Unfold(field, 0.05F);
    EXPECT_GE(bound, 0.05F);
    EXPECT_GE(this->LeastDeterminant(field), bound - 1e-5);

    Multiply(0.0 * Identity3(), this->inner, field);
    this->ForEach(Domain::Whole(field.grid.size),
                  [&](int x, int y, int z) { EXPECT_EQ(field.Get(field.GetLayout().Offset(x, y, z)).magnitude(), 0); });
  }
}

TYPED_TEST(Halfway, UnfoldChangesNothingFarFromAFold)
{
  Field field = this->RandomField(0.05F);
  const int z = field.grid.size[2] / 2;
  const float far = field.components[0](9, 4, z);
  field.components[0](2, 4, z) = 1.5F;
  Unfold(field, 0.05F);
  EXPECT_LT(field.components[0](2, 4, z), 1);
  EXPECT_EQ(field.components[0](9, 4, z), far);
}

TYPED_TEST(Halfway, WhatHasNoWeightOrIsNotFiniteDoesNotBlurIntoAPyramidsLevel)
{
  GridImage image{ this->Nodes(), ScalarVolume(this->Nodes().size) };
  ScalarVolume weight(image.grid.size);
  const Domain all = Domain::Whole(image.grid.size);
  this->ForEach(all, [&](int x, int y, int z) {
    image.values(x, y, z) = x == 4 ? 1000 : 7;
    weight(x, y, z) = x == 4 ? 0 : 1;
  });
  image.values(7, 3, 0) = std::numeric_limits<float>::quiet_NaN();

  const MaskedImage level = PyramidLevel(image, weight, 3, 1.5);
  const Size3 & size = level.GetValues().GetLayout().size;
  EXPECT_LT(size[0], image.grid.size[0]);
  this->ForEach(Domain::Whole(size), [&](int x, int y, int z) {
    EXPECT_NEAR(level.GetRange().low + level.GetRange().width * level.GetValues()(x, y, z), 7, 1e-4);
  });
}

TYPED_TEST(Halfway, TheFilterFindsAShiftInBothDirections)
{
  constexpr unsigned int N = TestFixture::N;
  using Vectors = itk::Image<itk::Vector<double, N>, N>;
  const auto ones = this->Pattern(19, 0);
  ones->FillBuffer(1);

  const auto filter = itk::SymmetricRegistrationFilter<TypeParam, Vectors>::New();
  filter->AddChannel(this->fixed, this->moving, 1, 0.01);
  filter->SetFixedWeightImage(ones);
  filter->SetFixedSmoothnessImage(ones);
  for (const unsigned int halvings : { 1, 0 })
  {
    itk::SymmetricRegistrationStage stage;
    stage.FieldHalvings = halvings;
    stage.StepLength = 0.3;
    stage.FinalStepLength = 0.1;
    stage.ExpectedAgreement = 0.5;
    stage.AgreementSigma = 2;
    filter->AddStage(stage);
  }
  filter->Update();

  // The fixed pattern is the moving one shifted by 0.6 along each axis.
  const auto atOrigin = [](const Vectors * field) {
    return field->GetPixel(field->TransformPhysicalPointToIndex(typename TestFixture::Point(0.0)));
  };
  for (unsigned int d = 0; d < N; ++d)
  {
    EXPECT_NEAR(atOrigin(filter->GetForwardField())[d], 0.6, 0.15);
    EXPECT_NEAR(atOrigin(filter->GetInverseField())[d], -0.6, 0.15);
  }
  EXPECT_GT(filter->GetForwardJacobianLowerBound(), 0);
  EXPECT_GT(filter->GetInverseJacobianLowerBound(), 0);
}
} // namespace
