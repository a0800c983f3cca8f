#ifndef itkForceFieldMetric_hxx
#define itkForceFieldMetric_hxx

#include <itkLinearInterpolateImageFunction.h>

namespace itk
{
template <typename TFixedImage, typename TMovingImage>
template <typename TImage>
brainwarp::MaskedImage ForceFieldMetric<TFixedImage, TMovingImage>::Prepare(
  const TImage & image,
  const SpatialObject<ImageDimension> * mask,
  const InterpolateImageFunction<TImage, double> * interpolator) const
{
  if (dynamic_cast<const LinearInterpolateImageFunction<TImage, double> *>(interpolator) == nullptr)
  {
    itkExceptionMacro("This metric interpolates linearly, and cannot use a " << interpolator->GetNameOfClass() << '.');
  }
  return brainwarp::MaskedImage::Of(image, mask);
}

template <typename TFixedImage, typename TMovingImage>
void ForceFieldMetric<TFixedImage, TMovingImage>::Initialize()
{
  const brainwarp::ThreadLimit threads(m_WorkUnits);
  m_Comparison.reset();
  m_Regularizers.Forget();
  const bool hasPointSet = this->m_UseVirtualSampledPointSet ? this->m_VirtualSampledPointSet.IsNotNull()
                                                             : this->m_FixedSampledPointSet.IsNotNull();
  if (this->m_UseSampledPointSet && !hasPointSet)
  {
    itkExceptionMacro("UseSampledPointSet is on, but there is no point set.");
  }
  Superclass::Initialize();

  std::vector<brainwarp::Vector3> points;
  if (this->m_UseSampledPointSet)
  {
    for (const auto & point : this->m_VirtualSampledPointSet->GetPoints()->CastToSTLConstContainer())
    {
      points.push_back(brainwarp::ToVector3(point));
    }
  }

  auto similarity = this->MakeSimilarity();
  auto moving = this->Prepare<TMovingImage>(*this->m_MovingImage, this->m_MovingImageMask, this->m_MovingInterpolator);
  const auto fixedTransform = brainwarp::Model::Of<ImageDimension>(this->m_FixedTransform);
  const auto fixed = this->Prepare<TFixedImage>(*this->m_FixedImage, this->m_FixedImageMask, this->m_FixedInterpolator);
  const brainwarp::Grid virtualGrid = brainwarp::GridOf(*this->m_VirtualImage, this->GetVirtualRegion());
  m_Comparison = std::make_unique<brainwarp::Comparison>(virtualGrid, fixed, *fixedTransform,
                                                         this->m_UseSampledPointSet ? &points : nullptr,
                                                         std::move(moving), std::move(similarity));
  m_InitializedWith = this->CopiedInputs();
}

#ifndef ITK_WRAPPING_PARSER
template <typename TFixedImage, typename TMovingImage>
brainwarp::Comparison & ForceFieldMetric<TFixedImage, TMovingImage>::GetComparison() const
{
  if (!m_Comparison)
  {
    itkExceptionMacro("Set both images and call Initialize first.");
  }
  if (m_InitializedWith != this->CopiedInputs())
  {
    itkExceptionMacro("An image, a mask or the fixed transform has been replaced. Call Initialize again.");
  }
  return *m_Comparison;
}

template <typename TFixedImage, typename TMovingImage>
auto ForceFieldMetric<TFixedImage, TMovingImage>::Evaluate(double * gradient) const -> MeasureType
{
  const brainwarp::ThreadLimit threads(m_WorkUnits);
  brainwarp::Comparison & comparison = this->GetComparison();
  const auto model = this->GetMovingModel();
  const double cost = comparison.Evaluate(*model, gradient);
  this->m_Value = cost + this->GetPenalties().Evaluate(*model, comparison.GetGrid(), gradient);
  this->m_NumberOfValidPoints = static_cast<SizeValueType>(comparison.GetValidSamples());
  if (comparison.GetValidSamples() == 0 && m_WarnsWithoutOverlap)
  {
    itkWarningMacro(
      "No sample lies in both images and both masks, so the value means nothing. Make the images overlap.");
  }
  return this->m_Value;
}

template <typename TFixedImage, typename TMovingImage>
void ForceFieldMetric<TFixedImage, TMovingImage>::GetValueAndDerivative(MeasureType & value,
                                                                        DerivativeType & derivative) const
{
  derivative.SetSize(this->GetMovingModel()->GetTransform().GetNumberOfParameters());
  derivative.Fill(0);
  value = this->Evaluate(derivative.data_block());

  // ITK's derivative is the negative gradient, and for a displacement field a sum over the samples, not a mean.
  const double scale = this->HasLocalSupport() ? static_cast<double>(this->m_NumberOfValidPoints) : 1.0;
  derivative *= -scale;
}
#endif
} // namespace itk

#endif
