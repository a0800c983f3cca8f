// The optimizers and filters of the papers' methods, at sizes that let the sanitizers see every edge.
#include "Classes.h"
#include "itkInverseConsistencyRegularizer.h"
#include "itkInverseFieldImageFilter.h"
#include "itkLocalBasisOptimizer.h"
#include "itkLocalStructureImageFilter.h"
#include "itkMAPGaussNewtonOptimizer.h"
#include "itkMembraneEnergyRegularizer.h"
#include "itkNormalizedConvolutionImageFilter.h"
#include "itkTemplateDifferenceMetric.h"
#include "itkTemplateMatchingImageFilter.h"
#include "itkThinPlateTransform.h"
#include "itkThresholdedDifferenceOfGaussiansImageFilter.h"

namespace
{
template <typename TImage>
class MethodClasses : public Classes<TImage>
{
protected:
  static constexpr unsigned int N = TImage::ImageDimension;
  using Vectors = itk::Image<itk::Vector<double, N>, N>;
  using Point = itk::Point<double, N>;

  /** The fixed pattern is the moving one shifted by 0.6 along each axis. */
  static double Miss(const itk::Transform<double, N, N> & transform)
  {
    return transform.TransformPoint(Point(0.0)).EuclideanDistanceTo(Point(0.6));
  }
};
TYPED_TEST_SUITE(MethodClasses, Images, );

TYPED_TEST(MethodClasses, LocalBasesLowerEachPointwiseMetricInGroupsOfAnySize)
{
  for (const int which : { 0, 1, 3 })
  {
    for (const unsigned int group : { 0, 1, 3 })
    {
      const auto warp = itk::WuRBFTransform<double, TestFixture::N>::New();
      warp->AddGrid(this->fixed, 8.5, 1.5);
      const auto metric = this->Metrics()[which];
      metric->AddRegularizer(itk::MembraneEnergyRegularizer<double, TestFixture::N>::New(), 0.01);
      this->Prepare(*metric, warp);
      const double before = metric->GetValue();
      const auto optimizer = itk::LocalBasisOptimizer::New();
      optimizer->SetMetric(metric);
      optimizer->SetGroupSize(group);
      optimizer->SetUseSimplex(group == 1 && which == 0);
      optimizer->SetMaximumCoefficient(0.5);
      optimizer->StartOptimization();
      EXPECT_LT(metric->GetValue(), before - 0.01) << which << ' ' << group;
      EXPECT_NEAR(optimizer->GetCurrentMetricValue(), metric->GetValue(), 2e-3);
      EXPECT_LE(warp->GetParameters().inf_norm(), 0.5 + 1e-9);
    }
  }
}

TYPED_TEST(MethodClasses, GaussNewtonFindsAShiftUnderEachIntensityModel)
{
  for (const int which : { 0, 3, 4 })
  {
    const auto transform = this->Transforms()[which];
    const auto metric = itk::TemplateDifferenceMetric<TypeParam, TypeParam>::New();
    metric->AddTemplate(this->Pattern(5, 3));
    metric->SetUseLinearModulation(which == 0);
    metric->SetNumberOfModulationFunctions(2);
    this->Prepare(*metric, transform);
    const auto optimizer = itk::MAPGaussNewtonOptimizer::New();
    optimizer->SetMetric(metric);
    optimizer->SetNumberOfIterations(4);
    optimizer->StartOptimization();
    EXPECT_LT(this->Miss(*transform), 0.5) << transform->GetNameOfClass();
    EXPECT_TRUE(optimizer->GetPosteriorCovariance().is_finite());
  }
}

TYPED_TEST(MethodClasses, MatchingAndNormalizedConvolutionFindAShiftAtAnyRadius)
{
  using Similarity = itk::TemplateMatchingImageFilterEnums::Similarity;
  using Vectors = typename TestFixture::Vectors;
  const auto structure = itk::LocalStructureImageFilter<TypeParam, itk::Image<float, TestFixture::N>>::New();
  structure->SetInput(this->fixed);
  const auto matching = itk::TemplateMatchingImageFilter<TypeParam, Vectors>::New();
  matching->SetInput(this->fixed);
  matching->SetMovingImage(this->moving);
  const auto smoothing = itk::NormalizedConvolutionImageFilter<Vectors, Vectors>::New();
  smoothing->SetInput(matching->GetOutput());
  smoothing->SetCertaintyImage(structure->GetOutput());
  smoothing->SetSigma(5);
  const auto inverse = itk::InverseFieldImageFilter<Vectors, Vectors>::New();
  inverse->SetInput(smoothing->GetOutput());
  for (const unsigned int k : { 0, 1, 2, 3 })
  {
    matching->SetSimilarity(static_cast<Similarity>(k));
    matching->SetRadius(5 + 7 * k);
    smoothing->SetOrder(k % 2);
    inverse->Update();
    EXPECT_NEAR(inverse->GetOutput()->GetPixel({})[0], -0.6, 0.4) << k;
  }

  matching->SetCostFunction([](TypeParam *, TypeParam *) ->
                            typename TypeParam::Pointer { throw std::domain_error(""); });
  EXPECT_THROW(matching->Update(), std::domain_error);
}

TYPED_TEST(MethodClasses, FiltersTakeTinyImages)
{
  for (const int size : { 1, 2, 8, 9 })
  {
    const auto image = this->Pattern(size, 0);
    const auto matching = itk::TemplateMatchingImageFilter<TypeParam, typename TestFixture::Vectors>::New();
    matching->SetInput(image);
    matching->SetMovingImage(image);
    matching->SetUseSubVoxelRefinement(false);
    matching->Update();
    EXPECT_EQ(matching->GetOutput()->GetPixel({}).GetNorm(), 0);

    image->FillBuffer(3);
    const auto darker = itk::ThresholdedDifferenceOfGaussiansImageFilter<TypeParam, TypeParam>::New();
    darker->SetInput(image);
    darker->Update();
    EXPECT_EQ(darker->GetOutput()->GetPixel({}), 0);
  }
}

TYPED_TEST(MethodClasses, ASplineOfAShiftIsConsistentWithTheOppositeShift)
{
  constexpr unsigned int N = TestFixture::N;
  std::vector<double> sources(std::size_t{ N } * 6);
  std::generate(sources.begin(), sources.end(), [k = 0]() mutable { return 7 * std::sin(std::pow(++k, 2)); });
  std::vector<double> targets(sources.size());
  std::transform(sources.begin(), sources.end(), targets.begin(), [](double x) { return x + 0.6; });
  const auto forward = itk::ThinPlateTransform<double, N>::New();
  const auto reverse = itk::ThinPlateTransform<double, N>::New();
  forward->SetSamplingDomain(this->fixed);
  forward->SetLandmarks(sources, targets);
  reverse->SetLandmarks(targets, sources);
  EXPECT_LT(this->Miss(*forward), 1e-9);
  const auto penalty = itk::InverseConsistencyRegularizer<double, N>::New();
  penalty->SetPartnerTransform(reverse);
  EXPECT_LT(penalty->GetValue(forward, this->fixed), 1e-6);
  EXPECT_NEAR(penalty->GetValue(reverse, this->fixed), N * std::pow(1.2 / 1.9, 2), 1e-3);
}
} // namespace
